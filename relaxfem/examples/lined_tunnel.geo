// A circular tunnel under level ground.
DefineConstant[ radius = 3, depth = 9, width = 30, below = 24, size = 0.45 ];
far = size * width / radius / 1.5;
Point(1) = {-width, 0, 0, far};
Point(2) = {-width, -below, 0, far};
Point(3) = {width, -below, 0, far};
Point(4) = {width, 0, 0, far};
Point(5) = {0, 0, 0, far / 2};
For k In {1:5}
  Line(k) = {k, k % 5 + 1};
EndFor
Point(10) = {0, -depth, 0, size};
For k In {1:4}
  Point(10 + k) = {radius * Cos(k * Pi / 2), radius * Sin(k * Pi / 2) - depth, 0, size};
EndFor
For k In {1:4}
  Circle(10 + k) = {10 + k, 10, 11 + k % 4};
EndFor
Curve Loop(1) = {1:5};
Curve Loop(2) = {11:14};
Plane Surface(1) = {1, 2};
Plane Surface(2) = {2};
Physical Surface("ground") = {1};
Physical Surface("core") = {2};
Physical Curve("base") = {2};
Physical Curve("sides") = {1, 3};
Physical Curve("top") = {4, 5};
Physical Curve("ring") = {11:14};
Mesh.ElementOrder = 2;
