// A T-shaped microchannel with two baffles, in metres.
SetFactory("OpenCASCADE");

// OpenCASCADE takes points within 1e-7 of each other for one, so finer devices need a larger unit.
width = 2e-4;
depth = 1e-4;
length = 1e-3;
arm = 3e-4;
size = 2.5e-5;  // of a cell

Box(1) = {0, -width/2, 0, length, width, depth};
Box(2) = {0, -arm, 0, width/2, 2*arm, depth};
// One baffle stands on the floor at one wall, and one hangs from the lid at the other.
Box(3) = {0.3*length, -width/2, 0, width/4, 0.7*width, 0.6*depth};
Box(4) = {0.6*length, -0.2*width, 0.4*depth, width/4, 0.7*width, 0.6*depth};
BooleanUnion(5) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
BooleanDifference(6) = { Volume{5}; Delete; }{ Volume{3, 4}; Delete; };

e = depth/100;
inlet() = Surface In BoundingBox{-e, -arm - e, -e, width, -arm + e, depth + e};
inlet() += Surface In BoundingBox{-e, arm - e, -e, width, arm + e, depth + e};
outlet() = Surface In BoundingBox{length - e, -width, -e, length + e, width, depth + e};
walls() = Abs(Boundary{ Volume{6}; });
walls() -= {inlet(), outlet()};

Physical Surface("inlet") = {inlet()};
Physical Surface("outlet") = {outlet()};
Physical Surface("walls") = {walls()};
Physical Volume("water") = {6};

Mesh.MeshSizeMin = size;
Mesh.MeshSizeMax = size;
