// A notched block with a rounded end, a bore and a slanted elliptical inclusion, in millimetres.
SetFactory("OpenCASCADE");

Rectangle(1) = {0, 0, 0, 80, 50};
Disk(2) = {80, 25, 0, 25};
BooleanUnion(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Disk(4) = {82, 25, 0, 10};
Disk(5) = {35, 62, 0, 20};
BooleanDifference(6) = {Surface{3}; Delete;}{Surface{4, 5}; Delete;};
Disk(7) = {28, 21.5, 0, 19.5, 14};
Rotate{{0, 0, 1}, {28, 21.5, 0}, Pi / 3} {Surface{7};}
BooleanFragments{Surface{6}; Delete;}{Surface{7}; Delete;}

block() = Surface{:};
block() -= 7;
Physical Surface("block") = {block()};
Physical Surface("inclusion") = {7};
cold() = Curve In BoundingBox{-1, -1, -1, 1, 51, 1};
Physical Curve("cold") = {cold()};
bore() = Curve In BoundingBox{71, 14, -1, 93, 36, 1};
Physical Curve("bore") = {bore()};
rest() = Abs(CombinedBoundary{Surface{:};});
rest() -= {cold(), bore()};
Physical Curve("insulated") = {rest()};

Mesh.MeshSizeMax = 4.7;
Mesh.MeshSizeFromCurvature = 16;
