// A quarter of a square plate with a central hole, in millimetres.
radius = 10;
side = 50;
Point(1) = {0, 0, 0};
Point(2) = {radius, 0, 0};
Point(3) = {side, 0, 0};
Point(4) = {side, side, 0};
Point(5) = {0, side, 0};
Point(6) = {0, radius, 0};
For k In {1:4}
  Line(k) = {k + 1, k + 2};
EndFor
Circle(5) = {6, 1, 2};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};

Physical Surface("plate") = {1};
Physical Curve("x_axis") = {1};
Physical Curve("right") = {2};
Physical Curve("top") = {3};
Physical Curve("y_axis") = {4};
Physical Curve("hole") = {5};

// Cells shrink toward the hole.
Field[1] = MathEval;
Field[1].F = Sprintf("0.8 + 0.14 * (Sqrt(x^2 + y^2) - %g)", radius);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 5;
