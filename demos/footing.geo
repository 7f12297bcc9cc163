// Half of a footing on two layers of soil. x = 0 is the plane of symmetry, or the axis.
DefineConstant[half_width = 1.0, upper_depth = 2.0, depth = 8.0, reach = 12.0, size = 0.9, edge_size = size / 25];

Point(1) = {0, 0, 0, size / 7};
Point(2) = {half_width, 0, 0, edge_size};
Point(3) = {reach, 0, 0, size};
Point(4) = {reach, -upper_depth, 0, size};
Point(5) = {reach, -depth, 0, size};
Point(6) = {0, -depth, 0, size};
Point(7) = {0, -upper_depth, 0, size / 5};
For k In {1:7}
  Line(k) = {k, k % 7 + 1};
EndFor
Line(8) = {4, 7};
Curve Loop(1) = {1, 2, 3, 8, 7};
Curve Loop(2) = {4, 5, 6, -8};
Plane Surface(1) = {1};
Plane Surface(2) = {2};

Physical Curve("footing") = {1};
Physical Curve("sides") = {3, 4, 6, 7};
Physical Curve("base") = {5};
Physical Surface("upper") = {1};
Physical Surface("lower") = {2};
