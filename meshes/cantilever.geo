// A beam 1 m long and 0.1 m deep, with its axis along x.
Point(1) = {0, -0.05, 0};
Point(2) = {1, -0.05, 0};
Point(3) = {1, 0.05, 0};
Point(4) = {0, 0.05, 0};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Physical Surface("beam") = {1};
Physical Curve("free") = {1, 3};
Physical Curve("tip") = {2};
Physical Curve("clamped") = {4};

// Cells shrink toward the two clamped corners, where the stress is singular.
Field[1] = MathEval;
Field[1].F = "0.002 + 0.3 * Sqrt(x^2 + (Abs(y) - 0.05)^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 0.025;
