// A unit square about the origin with four round holes.
SetFactory("OpenCASCADE");
radius = 0.1;
offset = 0.3;

Rectangle(1) = {-0.5, -0.5, 0, 1, 1};
Disk(2) = {-offset, -offset, 0, radius};
Disk(3) = {offset, -offset, 0, radius};
Disk(4) = {offset, offset, 0, radius};
Disk(5) = {-offset, offset, 0, radius};
BooleanDifference(6) = {Surface{1}; Delete;}{Surface{2:5}; Delete;};

holes() = Curve In BoundingBox{-0.49, -0.49, -1, 0.49, 0.49, 1};
outer() = Curve{:};
outer() -= holes();
Physical Surface("plate") = {6};
Physical Curve("outer") = {outer()};
Physical Curve("holes") = {holes()};

Mesh.MeshSizeMax = 0.07;
Mesh.MeshSizeFromCurvature = 20;
Mesh.MeshSizeExtendFromBoundary = 0;
