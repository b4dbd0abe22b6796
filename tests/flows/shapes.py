"""Geometries for flows."""

RING = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
inner() = Curve In BoundingBox{-1.1, -1.1, -1, 1.1, 1.1, 1};
outer() = Curve{:}; outer() -= inner();
Physical Curve("inner") = inner(); Physical Curve("outer") = outer(); Physical Surface("gap") = {3};
Mesh.MeshSizeMax = 0.25;
"""

# A channel, 4 by 1, with a plate along its middle from x = 0 to x = 2, and a section across it at x = 3.
PLATE = """
Point(1) = {0, 0, 0}; Point(2) = {3, 0, 0}; Point(3) = {4, 0, 0}; Point(4) = {4, 1, 0};
Point(5) = {3, 1, 0}; Point(6) = {0, 1, 0}; Point(7) = {0, 0.5, 0}; Point(8) = {2, 0.5, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6};
Line(6) = {6, 7}; Line(7) = {7, 1}; Line(8) = {7, 8}; Line(9) = {2, 5};
Curve Loop(1) = {1, 9, 5, 6, 7}; Plane Surface(1) = {1}; Curve{8} In Surface{1};
Curve Loop(2) = {2, 3, 4, -9}; Plane Surface(2) = {2};
Physical Curve("upper") = {6}; Physical Curve("lower") = {7}; Physical Curve("outlet") = {3};
Physical Curve("plate") = {8}; Physical Curve("section") = {9}; Physical Surface("fluid") = {1, 2};
Mesh.MeshSizeMax = 0.2;
"""
