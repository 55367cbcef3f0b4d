// The square (-1, 1)^2 without its lower right quarter.
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0};
Point(3) = {1, 1, 0};
Point(4) = {-1, 1, 0};
Point(5) = {-1, -1, 0};
Point(6) = {0, -1, 0};
For k In {1:6}
  Line(k) = {k, k % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Surface("domain") = {1};
Physical Curve("boundary") = {1:6};

// Cells shrink toward the re-entrant corner, where the gradient is singular.
Field[1] = MathEval;
Field[1].F = "0.005 + 0.25 * Sqrt(x^2 + y^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 0.18;
