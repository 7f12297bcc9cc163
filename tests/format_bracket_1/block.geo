// The unit square, or with solid = 1 the unit cube, with `cells` divisions along each edge.
DefineConstant[cells = 4, quadrilaterals = 0, solid = 0];

Point(1) = {0, 0, 0};
edge[] = Extrude {1, 0, 0} { Point{1}; Layers{cells}; };
If (quadrilaterals)
  face[] = Extrude {0, 1, 0} { Curve{edge[1]}; Layers{cells}; Recombine; };
  If (solid)
    Extrude {0, 0, 1} { Surface{face[1]}; Layers{cells}; Recombine; }
  EndIf
Else
  face[] = Extrude {0, 1, 0} { Curve{edge[1]}; Layers{cells}; };
  If (solid)
    Extrude {0, 0, 1} { Surface{face[1]}; Layers{cells}; }
  EndIf
EndIf
