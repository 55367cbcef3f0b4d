// The section of NAFEMS benchmark LE11, in metres: a sphere, a taper and a cylinder. x is the radius.
Mesh.MeshSizeMax = 0.05;
s = Sqrt(0.5);
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0};
Point(3) = {1.4, 0, 0};
Point(4) = {1.4 * Cos(Pi / 6), 0.7, 0};
Point(5) = {1, 1.39, 0};
Point(6) = {1, 1.79, 0};
Point(7) = {s, 1.79, 0};
Point(8) = {s, s, 0};
Line(1) = {2, 3};
Circle(2) = {3, 1, 4};
Line(3) = {4, 5};
Line(4) = {5, 6};
Line(5) = {6, 7};
Line(6) = {7, 8};
Circle(7) = {8, 1, 2};
Curve Loop(1) = {1:7};
Plane Surface(1) = {1};

Physical Surface("steel") = {1};
Physical Curve("ends") = {1, 5};
Physical Curve("outside") = {2, 3, 4};
Physical Curve("inside") = {6, 7};
