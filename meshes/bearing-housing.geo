// A cast pillow-block housing for a bearing of 52 mm outside diameter, in millimetres.
// The shaft runs along y. A ring stands on a pedestal, and two ribs brace it against a base with four bolt holes.
SetFactory("OpenCASCADE");
length = 160;
width = 60;
base = 14;
centre = 60;  // height of the shaft
bore = 26;
ring = 38;
seat = 32;  // width of the ring
pedestal = 30;  // half its length
web = 22;  // its width
rib = 8;
fillet = 8;
corner = 10;
hole = 5.5;
boltX = 64;
boltY = 17;

Rectangle(1) = {-length / 2, -width / 2, 0, length, width, corner};
Extrude{0, 0, base}{Surface{1};}
Cylinder(2) = {0, -seat / 2, centre, 0, seat, 0, ring};

// The pedestal, with a fillet at each foot.
Box(3) = {-pedestal, -web / 2, base, 2 * pedestal, web, centre - base};
Box(4) = {-pedestal - fillet, -web / 2, base, 2 * (pedestal + fillet), web, fillet};
Cylinder(5) = {-pedestal - fillet, -web / 2, base + fillet, 0, web, 0, fillet};
Cylinder(6) = {pedestal + fillet, -web / 2, base + fillet, 0, web, 0, fillet};
BooleanDifference(7) = {Volume{4}; Delete;}{Volume{5, 6}; Delete;};

// Both ribs are one trapezoid, whose top lies inside the ring.
Point(101) = {-72, -rib / 2, base};
Point(102) = {72, -rib / 2, base};
Point(103) = {28, -rib / 2, centre + 8};
Point(104) = {-28, -rib / 2, centre + 8};
For i In {0:3}
  Line(201 + i) = {101 + i, 101 + (i + 1) % 4};
EndFor
Curve Loop(201) = {201:204};
Plane Surface(201) = {201};
ribs() = Extrude{0, rib, 0}{Surface{201};};
BooleanUnion(20) = {Volume{1}; Delete;}{Volume{2, 3, 7, ribs(1)}; Delete;};

// The bore, a relief under the base, and the bolt holes.
Cylinder(21) = {0, -width, centre, 0, 2 * width, 0, bore};
Cylinder(22) = {0, -width, -120, 0, 2 * width, 0, 125};
For i In {0:3}
  x(i) = boltX * (2 * (i % 2) - 1);
  y(i) = boltY * (2 * Floor(i / 2) - 1);
  Cylinder(23 + i) = {x(i), y(i), 0, 0, 0, base, hole};
EndFor
BooleanDifference(30) = {Volume{20}; Delete;}{Volume{21:26}; Delete;};

e = 0.5;
bolts() = {};
For i In {0:3}
  bolts() += Surface In BoundingBox{x(i) - hole - e, y(i) - hole - e, -e, x(i) + hole + e, y(i) + hole + e, base + e};
EndFor
bearing() = Surface In BoundingBox{-bore - e, -width, centre - bore - e, bore + e, width, centre + bore + e};
free() = Surface{:};
free() -= {bolts(), bearing()};
Physical Volume("housing") = {30};
Physical Surface("bolts") = {bolts()};
Physical Surface("bore") = {bearing()};
Physical Surface("free") = {free()};

Mesh.MeshSizeMax = 7;
Mesh.MeshSizeFromCurvature = 12;
