// A five-lobed blob with an elliptic hole off its centre.
SetFactory("OpenCASCADE");
count = 30;
For k In {1:count}
  angle = 2 * Pi * k / count;
  radius = 1 + 0.18 * Cos(5 * angle) + 0.1 * Sin(2 * angle);
  Point(k) = {radius * Cos(angle), radius * Sin(angle), 0};
EndFor
Spline(1) = {1:count, 1};
Ellipse(2) = {0.2, -0.1, 0, 0.3, 0.2};
Curve Loop(1) = {1};
Curve Loop(2) = {2};
Plane Surface(1) = {1, 2};

Physical Surface("domain") = {1};
Physical Curve("outer") = {1};
Physical Curve("hole") = {2};

Mesh.MeshSizeMax = 0.13;
Mesh.MeshSizeFromCurvature = 12;
Mesh.MeshSizeExtendFromBoundary = 0;
