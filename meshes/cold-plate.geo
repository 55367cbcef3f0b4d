// A section through a cold plate with two round channels and a heat spreader let into its top, in millimetres.
SetFactory("OpenCASCADE");

Rectangle(1) = {0, 0, 0, 60, 24, 4};
Disk(2) = {14, 9, 0, 4.5};
Disk(3) = {45, 11, 0, 6};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};
Disk(5) = {26, 24, 0, 16, 7};
BooleanIntersection(6) = {Surface{5}; Delete;}{Surface{4};};
BooleanFragments{Surface{4}; Delete;}{Surface{6}; Delete;}

plate() = Surface{:};
plate() -= 6;
Physical Surface("plate") = {plate()};
Physical Surface("spreader") = {6};
heated() = Curve In BoundingBox{9, 23, -1, 43, 25, 1};
Physical Curve("heated") = {heated()};
small() = Curve In BoundingBox{9, 4, -1, 19, 14, 1};
Physical Curve("small") = {small()};
large() = Curve In BoundingBox{38, 4, -1, 52, 18, 1};
Physical Curve("large") = {large()};
rest() = Abs(CombinedBoundary{Surface{:};});
rest() -= {heated(), small(), large()};
Physical Curve("insulated") = {rest()};

Mesh.MeshSizeMax = 2.6;
Mesh.MeshSizeFromCurvature = 12;
