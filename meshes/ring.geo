// A quarter of the ring between two ellipses. By default, the thick cylinder's section.
DefineConstant[
  inner_x = 100, inner_y = 100, outer_x = 200, outer_y = 200,
  across = 8, around = 16, // cells
  grading = 1,             // above 1: smaller cells at the inner edge and at y = 0
  quadrilaterals = 0,
  thickness = 0,           // above zero: a solid, with `layers` cells in each half of it
  layers = 2
];

Point(1) = {0, 0, 0};
Point(2) = {inner_x, 0, 0};
Point(3) = {outer_x, 0, 0};
Point(4) = {0, outer_y, 0};
Point(5) = {0, inner_y, 0};
Line(1) = {2, 3};
Ellipse(2) = {3, 1, 3, 4};
Line(3) = {5, 4};
Ellipse(4) = {2, 1, 2, 5};
Curve Loop(1) = {1, 2, -3, -4};
Plane Surface(1) = {1};
Transfinite Curve{1, 3} = across + 1 Using Progression grading;
Transfinite Curve{2, 4} = around + 1 Using Progression grading;
Transfinite Surface{1};
If (quadrilaterals || thickness)
  Recombine Surface{1};
EndIf

If (thickness == 0)
  Physical Curve("outer") = {2};
  Physical Curve("inner") = {4};
  Physical Surface("ring") = {1};
Else
  low[] = Extrude {0, 0, thickness / 2} { Surface{1}; Layers{layers}; Recombine; };
  high[] = Extrude {0, 0, thickness / 2} { Surface{low[0]}; Layers{layers}; Recombine; };
  middle[] = Boundary { Surface{low[0]}; };
  Physical Curve("midline") = {Abs(middle[1])};
  Physical Surface("outer") = {low[3], high[3]};
  Physical Surface("inner") = {low[5], high[5]};
  Physical Volume("ring") = {low[1], high[1]};
EndIf
