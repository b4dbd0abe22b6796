SetFactory("OpenCASCADE");
Rectangle(1) = {-3, -3, 0, 12, 6};
Disk(2) = {0, 0, 0, 1};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Curve("inlet") = Curve In BoundingBox{-3.1, -4, -1, -2.9, 4, 1};
Physical Curve("cylinder") = Curve In BoundingBox{-1.1, -1.1, -1, 1.1, 1.1, 1};
Physical Surface("fluid") = {3};
Mesh.MeshSizeMax = 0.5;
Mesh.MeshSizeFromCurvature = 32;
