import pytest

from femsets.mesh import box, read_mesh

ROUND = {
    2: """Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.4};
          BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
          Physical Surface("all") = {3}; Physical Curve("skin") = Curve{:}; Mesh.MeshSizeMax = 0.4;""",
    3: """Sphere(1) = {0, 0, 0, 1}; Physical Volume("all") = {1}; Physical Surface("skin") = {1};
          Mesh.MeshSizeMax = 0.6;""",
}


@pytest.fixture(scope="session")
def round_meshes(tmp_path_factory):
    """A ring with radii 0.4 and 1, and the unit ball, by dimension."""
    meshes = {}
    for dim, text in ROUND.items():
        path = tmp_path_factory.mktemp("round") / "round.geo"
        path.write_text(f'SetFactory("OpenCASCADE");\n{text}\n')
        meshes[dim] = read_mesh(path)
    return meshes


@pytest.fixture(params=["interval", "rectangle", "brick", "ring", "ball"])
def any_mesh(request):
    dim = {"interval": 1, "rectangle": 2, "brick": 3, "ring": 2, "ball": 3}[request.param]
    if request.param in ("ring", "ball"):
        return request.getfixturevalue("round_meshes")[dim]
    return box([[-1, 0, 2][:dim], [1, 3, 3][:dim]], [3, 2, 2][:dim])
