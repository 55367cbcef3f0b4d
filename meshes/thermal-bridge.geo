// Case 2 of ISO 10211, in millimetres: an aluminium channel and a wooden batten cross a roof's insulation.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 41.5, 0, 500, 6};
Rectangle(2) = {0, 36.5, 0, 15, 5};
Rectangle(3) = {0, 0, 0, 500, 1.5};
Rectangle(4) = {0, 1.5, 0, 1.5, 33.5};
Rectangle(5) = {0, 35, 0, 15, 1.5};
Rectangle(6) = {0, 0, 0, 500, 47.5};
BooleanFragments{ Surface{1:6}; Delete; }{}

e = 1e-3;
insulation() = Surface{:};
insulation() -= {1:5};
Physical Surface("concrete") = {1};
Physical Surface("wood") = {2};
Physical Surface("aluminium") = {3:5};
Physical Surface("insulation") = {insulation()};
Physical Curve("outside") = Curve In BoundingBox{-e, 47.5 - e, -e, 500 + e, 47.5 + e, e};
Physical Curve("inside") = Curve In BoundingBox{-e, -e, -e, 500 + e, e, e};
Physical Curve("symmetry") = Curve In BoundingBox{-e, -e, -e, e, 47.5 + e, e};
Physical Curve("cut") = Curve In BoundingBox{500 - e, -e, -e, 500 + e, 47.5 + e, e};

// Cells are finest at the bridge.
Field[1] = MathEval;
Field[1].F = "1.5 + 0.03 * x";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 8;
