// Half of a pit in two layers, dug in two cuts. x = 0 is the plane of symmetry.
// With a length above zero it is a quarter of a pit in 3D, where z is up.
SetFactory("OpenCASCADE");
DefineConstant[half_width = 6, cut = 2, upper_depth = 5, depth = 14, reach = 24, length = 0, size = 0.5];

tops[] = {0, -cut, 0, -upper_depth};
heights[] = {cut, cut, upper_depth, depth - upper_depth};
widths[] = {half_width, half_width, reach, reach};
e = 1e-3;
For k In {0:3}
  If (length)
    Box(k + 1) = {0, 0, tops[k] - heights[k], widths[k], k < 2 ? length / 2 : reach, heights[k]};
  Else
    Rectangle(k + 1) = {0, tops[k] - heights[k], 0, widths[k], heights[k]};
  EndIf
EndFor
Coherence;

If (length)
  Physical Volume("first cut") = Volume In BoundingBox {-e, -e, -cut - e, half_width + e, length, e};
  Physical Volume("second cut") = Volume In BoundingBox {-e, -e, -2 * cut - e, half_width + e, length, e - cut};
  Physical Volume("upper") = Volume In BoundingBox {-e, -e, -upper_depth - e, reach + e, reach + e, e};
  Physical Volume("lower") = Volume In BoundingBox {-e, -e, -depth - e, reach + e, reach + e, e - upper_depth};
  near[] = Point In BoundingBox {-e, -e, -2 * cut - e, half_width + e, length / 2 + e, e};
Else
  Physical Surface("first cut") = Surface In BoundingBox {-e, -cut - e, -e, half_width + e, e, e};
  Physical Surface("second cut") = Surface In BoundingBox {-e, -2 * cut - e, -e, half_width + e, e - cut, e};
  Physical Surface("upper") = Surface In BoundingBox {-e, -upper_depth - e, -e, reach + e, e, e};
  Physical Surface("lower") = Surface In BoundingBox {-e, -depth - e, -e, reach + e, e - upper_depth, e};
  near[] = Point In BoundingBox {half_width - e, -2 * cut - e, -e, half_width + e, e, e};
EndIf
MeshSize{:} = 2 * size;
MeshSize{near[]} = size / 2;
