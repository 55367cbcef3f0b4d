// A square base with four round pins, in millimetres.
SetFactory("OpenCASCADE");
width = 40;
thickness = 5;
radius = 4;
height = 25;

Box(1) = {0, 0, 0, width, width, thickness};
For i In {0:1}
  For j In {0:1}
    Cylinder(2 + 2 * i + j) = {(1 + 2 * i) * width / 4, (1 + 2 * j) * width / 4, thickness, 0, 0, height, radius};
  EndFor
EndFor
BooleanUnion(6) = {Volume{1}; Delete;}{Volume{2:5}; Delete;};

heated() = Surface In BoundingBox{-1, -1, -1, width + 1, width + 1, thickness / 2};
cooled() = Surface{:};
cooled() -= heated();
Physical Volume("sink") = {6};
Physical Surface("heated") = {heated()};
Physical Surface("cooled") = {cooled()};

Mesh.MeshSizeMax = 3;
Mesh.MeshSizeFromCurvature = 8;
