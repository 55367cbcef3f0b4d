// The plate of NAFEMS benchmark T4, in metres.
Point(1) = {0, 0, 0};
Point(2) = {0.6, 0, 0};
Point(3) = {0.6, 1, 0};
Point(4) = {0, 1, 0};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Physical Surface("plate") = {1};
Physical Curve("base") = {1};
Physical Curve("cooled") = {2, 3};
Physical Curve("insulated") = {4};

// Cells shrink toward (0.6, 0), where the hot base meets the cooled edge and the heat flux is singular.
Field[1] = MathEval;
Field[1].F = "0.003 + 0.18 * Sqrt((x - 0.6)^2 + y^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 0.07;
