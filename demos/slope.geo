// A slope, 6 m high and 6 m wide, on 5 m of the same soil.
size = 0.9;

Point(1) = {0, 0, 0, size};
Point(2) = {26, 0, 0, size};
Point(3) = {26, 5, 0, size};
Point(4) = {16, 5, 0, size / 6}; // the toe
Point(5) = {10, 11, 0, size / 2}; // the crest
Point(6) = {0, 11, 0, size};
For k In {1:6}
  Line(k) = {k, k % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Curve("base") = {1};
Physical Curve("sides") = {2, 6};
Physical Surface("soil") = {1};
