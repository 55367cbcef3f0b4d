// A cylinder of unit diameter at the origin, with the sides far enough away for the stream to count as unconfined.
Point(1) = {-25, -30, 0};
Point(2) = {25, -30, 0};
Point(3) = {25, 30, 0};
Point(4) = {-25, 30, 0};
Point(5) = {0.5, 0, 0};
Point(6) = {0, 0.5, 0};
Point(7) = {-0.5, 0, 0};
Point(8) = {0, -0.5, 0};
Point(9) = {0, 0, 0};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
  Circle(4 + k) = {4 + k, 9, 5 + k % 4};
EndFor
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Physical Surface("fluid") = {1};
Physical Curve("sides") = {1, 3};
Physical Curve("outlet") = {2};
Physical Curve("inlet") = {4};
Physical Curve("cylinder") = {5:8};

// Cells are finest at the cylinder and in the sampled window. They grow slowly downstream, where a vortex that met
// coarse cells would send ripples back.
Field[1] = MathEval;
Field[1].F = "0.07 + 0.15 * (Sqrt(x^2 + y^2) - 0.5) + 0.2 * Max(Sqrt(x^2 + y^2) - 1.5, 0)";
Field[2] = MathEval;
Field[2].F = "0.11 + 0.035 * Max(x - 8, 0) + 0.3 * Max(0.3 - x, 0) + 0.1 * Max(Abs(y) - 1.4, 0) + 0.2 * Max(Abs(y) - 2.2 - 0.06 * Abs(x), 0)";
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 6;
