// A quarter of the ground around a circular tunnel, with the core that is dug out.
DefineConstant[radius = 1, reach = 100, size = radius / 25];

Point(1) = {0, 0, 0, radius / 2};
Point(2) = {radius, 0, 0, size};
Point(3) = {reach, 0, 0, reach / 5};
Point(4) = {0, reach, 0, reach / 5};
Point(5) = {0, radius, 0, size};
Line(1) = {1, 2};
Line(2) = {2, 3};
Circle(3) = {3, 1, 4};
Line(4) = {4, 5};
Line(5) = {5, 1};
Circle(6) = {2, 1, 5};
Curve Loop(1) = {1, 6, 5};
Curve Loop(2) = {2, 3, 4, -6};
Plane Surface(1) = {1};
Plane Surface(2) = {2};

// The cells are smallest within half a radius of the wall, where the rock yields.
Field[1] = MathEval;
Field[1].F = Sprintf("%g + 0.2 * Max(0, Abs(Sqrt(x^2 + y^2) - %g) - %g)", size, 1.25 * radius, 0.25 * radius);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Curve("outer") = {3};
Physical Surface("core") = {1};
Physical Surface("rock") = {2};
