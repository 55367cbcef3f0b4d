// Cook's tapered panel.
Point(1) = {0, 0, 0};
Point(2) = {48, 44, 0};
Point(3) = {48, 60, 0};
Point(4) = {0, 44, 0};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Physical Surface("panel") = {1};
Physical Curve("free") = {1, 3};
Physical Curve("loaded") = {2};
Physical Curve("clamped") = {4};

// Cells shrink toward (0, 44), where the stress is singular.
Field[1] = MathEval;
Field[1].F = "0.2 + 0.25 * Sqrt(x^2 + (y - 44)^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 2.8;
