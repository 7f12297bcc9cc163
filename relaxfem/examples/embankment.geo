// Half of an embankment on clay, built in three lifts. x = 0 is the plane of symmetry.
DefineConstant[half_crest = 4, lift = 1.5, run = 2, depth = 10, reach = 32, size = 0.5];

For k In {0:3}
  Point(1 + k) = {0, k * lift, 0, size};
  Point(5 + k) = {half_crest + run * (3 - k) * lift, k * lift, 0, k ? size : size / 2};
  Line(1 + k) = {1 + k, 5 + k};
EndFor
For k In {1:3}
  Line(4 + k) = {4 + k, 5 + k};
  Line(7 + k) = {k + 1, k};
  Curve Loop(k) = {k, 4 + k, -(k + 1), 7 + k};
  Plane Surface(k) = {k};
  Physical Surface(Sprintf("lift %g", k)) = {k};
EndFor
Point(9) = {0, -depth, 0, 1.5 * size};
Point(10) = {reach, -depth, 0, 3 * size};
Point(11) = {reach, 0, 0, 3 * size};
Line(11) = {1, 9};
Line(12) = {9, 10};
Line(13) = {10, 11};
Line(14) = {11, 5};
Curve Loop(4) = {11:14, -1};
Plane Surface(4) = {4};

Physical Surface("fill") = {1:3};
Physical Surface("clay") = {4};
Physical Curve("sides") = {8:11, 13};
Physical Curve("base") = {12};
