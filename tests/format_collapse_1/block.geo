SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 0.5};
Rectangle(2) = {0, 0.5, 0, 1, 0.5};
Coherence;
Physical Surface("lower") = {1};
Physical Surface("upper") = {2};
MeshSize{:} = 0.11;
