// The channel of Schäfer and Turek's benchmark 2D-1, in metres, with a cylinder just below its centre line.
Point(1) = {0, 0, 0};
Point(2) = {2.2, 0, 0};
Point(3) = {2.2, 0.41, 0};
Point(4) = {0, 0.41, 0};
Point(5) = {0.25, 0.2, 0};
Point(6) = {0.2, 0.25, 0};
Point(7) = {0.15, 0.2, 0};
Point(8) = {0.2, 0.15, 0};
Point(9) = {0.2, 0.2, 0};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
  Circle(4 + k) = {4 + k, 9, 5 + k % 4};
EndFor
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Physical Surface("fluid") = {1};
Physical Curve("walls") = {1, 3};
Physical Curve("outlet") = {2};
Physical Curve("inlet") = {4};
Physical Curve("cylinder") = {5:8};

// Cells shrink toward the cylinder.
Field[1] = MathEval;
Field[1].F = "0.01 + 0.2 * (Sqrt((x - 0.2)^2 + (y - 0.2)^2) - 0.05)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 0.085;
