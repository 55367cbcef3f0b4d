// The unit square, with a small loaded patch.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Rectangle(2) = {0.25, 0.7, 0, 0.05, 0.05};
BooleanFragments{Surface{1, 2}; Delete;}{}

rest() = Surface{:};
rest() -= {2};
Physical Surface("load") = {2};
Physical Surface("rest") = {rest()};
Physical Curve("edge") = {Abs(CombinedBoundary{Surface{:};})};

// Cells grow with the distance from the patch's centre.
Field[1] = MathEval;
Field[1].F = "0.008 + 0.205 * Sqrt((x - 0.275)^2 + (y - 0.725)^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 0.1;
