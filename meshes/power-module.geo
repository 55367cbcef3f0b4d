// One switch of a liquid-cooled power module, in millimetres. An IGBT and a diode are soldered to a substrate of
// copper, alumina and copper, which is soldered to a base plate with staggered pin fins. The plate's top is z = 0.
SetFactory("OpenCASCADE");
plate = 3;
pin = 1.5;  // radius
pinLength = 7;
pitch = 7;

// The layers from the plate upward: bond, lower copper, ceramic, upper copper, die attach, silicon.
t() = {0.2, 0.3, 0.63, 0.3, 0.1, 0.2};
z(0) = 0;
For i In {0:5}
  z(i + 1) = z(i) + t(i);
EndFor
Box(1) = {-14, -9, z(0), 28, 18, t(0)};
Box(2) = {-14, -9, z(1), 28, 18, t(1)};
Box(3) = {-15, -10, z(2), 30, 20, t(2)};
Box(4) = {-13, -8, z(3), 26, 16, t(3)};
Box(5) = {-10, -5, z(4), 10, 10, t(4)};
Box(6) = {4, -3, z(4), 6, 6, t(4)};
Box(7) = {-10, -5, z(5), 10, 10, t(5)};
Box(8) = {4, -3, z(5), 6, 6, t(5)};

// Rows of five and four pins alternate.
Box(9) = {-18, -12, -plate, 36, 24, plate};
pins() = {};
For row In {-1:1}
  count = 4 + Abs(row);
  For i In {0:count - 1}
    v = newv;
    Cylinder(v) = {(i - (count - 1) / 2) * pitch, row * pitch, -plate, 0, 0, -pinLength, pin};
    pins() += v;
  EndFor
EndFor
BooleanUnion(100) = {Volume{9}; Delete;}{Volume{pins()}; Delete;};
BooleanFragments{Volume{:}; Delete;}{}

Physical Volume("igbt") = {7};
Physical Volume("diode") = {8};
Physical Volume("solder") = {1, 5, 6};
Physical Volume("copper") = {2, 4};
Physical Volume("ceramic") = {3};
Physical Volume("plate") = {100};

e = 0.01;
cooled() = Surface In BoundingBox{-20, -20, -plate - pinLength - e, 20, 20, -plate + e};
insulated() = Abs(CombinedBoundary{Volume{:};});
insulated() -= cooled();
Physical Surface("cooled") = {cooled()};
Physical Surface("insulated") = {insulated()};

Mesh.MeshSizeMax = 2.5;
Mesh.MeshSizeFromCurvature = 8;
