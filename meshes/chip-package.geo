// A section through a moulded package, in millimetres: a silicon die on a copper pad, inside epoxy.
SetFactory("OpenCASCADE");
Rectangle(1) = {-5, 0, 0, 10, 2};
Rectangle(2) = {-3.5, 0, 0, 7, 0.5};
Rectangle(3) = {-2, 0.5, 0, 4, 0.5};
BooleanFragments{Surface{1:3}; Delete;}{}

e = 0.01;
pad() = Surface In BoundingBox{-3.5 - e, -e, -e, 3.5 + e, 0.5 + e, e};
die() = Surface In BoundingBox{-2 - e, 0.5 - e, -e, 2 + e, 1 + e, e};
mould() = Surface{:};
mould() -= {pad(), die()};
Physical Surface("pad") = {pad()};
Physical Surface("die") = {die()};
Physical Surface("mould") = {mould()};

board() = Curve In BoundingBox{-5 - e, -e, -e, 5 + e, e, e};
air() = Abs(CombinedBoundary{Surface{:};});
air() -= board();
Physical Curve("board") = {board()};
Physical Curve("air") = {air()};

// Cells shrink toward the corners of the die and the pad, where the heat flux is singular.
Field[1] = Distance;
Field[1].PointsList = {Point In BoundingBox{-3.5 - e, -e, -e, 3.5 + e, 1 + e, e}};
Field[2] = MathEval;
Field[2].F = "0.09 + 0.4 * F1";
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 0.4;
