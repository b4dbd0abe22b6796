// Schäfer and Turek's channel, with a disc a little off its centre line.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2.2, 0.41};
Disk(2) = {0.2, 0.2, 0, 0.05};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Curve("inlet") = Curve In BoundingBox{-0.01, -1, -1, 0.01, 1, 1};
Physical Curve("outlet") = Curve In BoundingBox{2.19, -1, -1, 2.21, 1, 1};
Physical Curve("disc") = Curve In BoundingBox{0.1, 0.1, -1, 0.3, 0.3, 1};
Physical Surface("fluid") = {3};
Field[1] = MathEval;
Field[1].F = "Min(0.003 + 0.2*(Sqrt((x - 0.2)^2 + (y - 0.2)^2) - 0.05), 0.025 + 0.012*x)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;
