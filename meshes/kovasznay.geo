// The rectangle [-0.5, 1] x [-0.5, 1.5].
SetFactory("OpenCASCADE");
Rectangle(1) = {-0.5, -0.5, 0, 1.5, 2};

Physical Surface("fluid") = {1};
Physical Curve("boundary") = {1:4};

Mesh.MeshSizeMax = 0.11;
