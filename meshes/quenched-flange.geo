// An oval flange, in millimetres: a hub and two lugs joined by tangents, with a bore and two bolt holes.
SetFactory("OpenCASCADE");
hub = 40;
lug = 16;
reach = 55;
c = (hub - lug) / reach;
s = Sqrt(1 - c^2);

Point(1) = {0, 0, 0};
Point(2) = {reach, 0, 0};
Point(3) = {-reach, 0, 0};
Point(4) = {reach + lug * c, -lug * s, 0};
Point(5) = {reach + lug * c, lug * s, 0};
Point(6) = {hub * c, hub * s, 0};
Point(7) = {-hub * c, hub * s, 0};
Point(8) = {-reach - lug * c, lug * s, 0};
Point(9) = {-reach - lug * c, -lug * s, 0};
Point(10) = {-hub * c, -hub * s, 0};
Point(11) = {hub * c, -hub * s, 0};
Circle(1) = {4, 2, 5};
Line(2) = {5, 6};
Circle(3) = {6, 1, 7};
Line(4) = {7, 8};
Circle(5) = {8, 3, 9};
Line(6) = {9, 10};
Circle(7) = {10, 1, 11};
Line(8) = {11, 4};
Curve Loop(1) = {1:8};

centres() = {0, reach, -reach};
radii() = {18, 7, 7};
For i In {0:2}
  For k In {0:3}
    Point(20 + 4 * i + k) = {centres(i) + radii(i) * Cos(k * Pi / 2), radii(i) * Sin(k * Pi / 2), 0};
  EndFor
  For k In {0:3}
    Circle(20 + 4 * i + k) = {20 + 4 * i + k, 1 + i, 20 + 4 * i + (k + 1) % 4};
  EndFor
  Curve Loop(2 + i) = {20 + 4 * i:23 + 4 * i};
EndFor
Plane Surface(1) = {1:4};

Physical Surface("flange") = {1};
Physical Curve("rim") = {1:8};
Physical Curve("holes") = {20:31};
Mesh.MeshSizeMax = 6;
Mesh.MeshSizeFromCurvature = 12;
