// An L-shaped bracket with a fillet between its legs and a hole in its arm, in millimetres.
// The upright leg hangs from its top face, and the arm runs along x.
SetFactory("OpenCASCADE");
length = 80;
height = 50;
width = 40;
thickness = 10;
fillet = 10;
hole = 9;
centre = 55;

Box(1) = {0, 0, 0, length, width, thickness};
Box(2) = {0, 0, 0, thickness, width, height};
Box(3) = {thickness, 0, thickness, fillet, width, fillet};
Cylinder(4) = {thickness + fillet, 0, thickness + fillet, 0, width, 0, fillet};
Cylinder(5) = {centre, width / 2, 0, 0, 0, thickness, hole};
BooleanUnion(6) = {Volume{1}; Delete;}{Volume{2, 3}; Delete;};
BooleanDifference(7) = {Volume{6}; Delete;}{Volume{4, 5}; Delete;};

clamped() = Surface In BoundingBox{-1, -1, height - 1, thickness + 1, width + 1, height + 1};
loaded() = Surface In BoundingBox{length - 1, -1, -1, length + 1, width + 1, thickness + 1};
free() = Surface{:};
free() -= {clamped(), loaded()};
Physical Volume("bracket") = {7};
Physical Surface("clamped") = {clamped()};
Physical Surface("loaded") = {loaded()};
Physical Surface("free") = {free()};

Mesh.MeshSizeMax = 5;
Mesh.MeshSizeFromCurvature = 14;
