// A quarter of Stein's plate: [0, 100]², with a hole of radius 10 at (100, 0).
DefineConstant[size = 6, hole_size = size / 30];

Point(1) = {0, 0, 0, size};
Point(2) = {90, 0, 0, hole_size};
Point(3) = {100, 10, 0, 2 * hole_size};
Point(4) = {100, 100, 0, size};
Point(5) = {0, 100, 0, size};
Point(6) = {100, 0, 0};
Line(1) = {1, 2};
Circle(2) = {2, 6, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Line(5) = {5, 1};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};
