// A square plate with a central hole. The corner at the origin, the hole at (side/2, side/2).
// A case file sets any of these through [mesh] parameters.
DefineConstant[
  side = 1.0,
  radius = 0.2,
  size = 0.04,          // cell size on the outer edges
  hole_size = size / 2,   // on the hole
  corner_size = 0.7 * size, // at the two left corners, where a clamp makes the stress singular
  quadrilaterals = 0,
  thickness = 0,        // above zero: a solid slab
  layers = 2            // cells through the slab, if they are hexahedra
];

Point(1) = {0, 0, 0, corner_size};
Point(2) = {side, 0, 0, size};
Point(3) = {side, side, 0, size};
Point(4) = {0, side, 0, corner_size};
Point(5) = {side / 2, side / 2, 0, hole_size};
For k In {0:3}
  Point(6 + k) = {side / 2 + radius * Cos(k * Pi / 2), side / 2 + radius * Sin(k * Pi / 2), 0, hole_size};
EndFor
For k In {0:3}
  Line(1 + k) = {1 + k, 1 + (k + 1) % 4};
  Circle(5 + k) = {6 + k, 5, 6 + (k + 1) % 4};
EndFor
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

If (quadrilaterals)
  Recombine Surface{1};
EndIf

If (thickness == 0)
  Physical Curve("bottom") = {1};
  Physical Curve("right") = {2};
  Physical Curve("top") = {3};
  Physical Curve("left") = {4};
  Physical Curve("hole") = {5:8};
  Physical Surface("soil") = {1};
Else
  If (quadrilaterals)
    slab[] = Extrude {0, 0, thickness} { Surface{1}; Layers{layers}; Recombine; };
  Else
    slab[] = Extrude {0, 0, thickness} { Surface{1}; };
  EndIf
  Physical Surface("bottom") = {slab[2]};
  Physical Surface("right") = {slab[3]};
  Physical Surface("top") = {slab[4]};
  Physical Surface("left") = {slab[5]};
  Physical Surface("hole") = {slab[{6:9}]};
  Physical Surface("back") = {1};
  Physical Surface("front") = {slab[0]};
  Physical Volume("soil") = {slab[1]};
EndIf
