import numpy as np
import pytest
from scipy.spatial import ConvexHull

from femsets.errors import InputError
from femsets.mesh import read_mesh


def prism(sides=4, radius=2**-0.5, height=1.0, at=(0, 0, 0)):
    """Triangles (n, 3, 3) in no common orientation. By default, a unit cube about the origin."""
    angles = (np.arange(sides) + 0.5) * 2 * np.pi / sides
    points = np.array([[radius * np.cos(a), radius * np.sin(a), z * height] for z in (-0.5, 0.5) for a in angles]) + at
    return points[ConvexHull(points).simplices]


def text(**solids):
    def facet(corners):
        vertices = "".join("vertex {:.9e} {:.9e} {:.9e}\n".format(*corner) for corner in corners)
        return f"facet normal 0 0 0\nouter loop\n{vertices}endloop\nendfacet\n"

    return "".join(f"solid {name}\n{''.join(map(facet, own))}endsolid\n" for name, own in solids.items()).encode()


def binary(triangles):
    records = b"".join(bytes(12) + corners.astype("<f4").tobytes() + bytes(2) for corners in triangles)
    return b"solid, though binary".ljust(80) + len(triangles).to_bytes(4, "little") + records


@pytest.fixture
def read(tmp_path):
    def run(content, size=0.5):
        (tmp_path / "part.STL").write_bytes(content)
        return read_mesh(tmp_path / "part.STL", size=size)

    return run


def test_a_faceted_round_is_one_face_and_is_meshed_anew(read):
    mesh = read(binary(prism(90, 1, 4)))
    assert mesh.measure == pytest.approx(4 * np.pi, rel=0.005)
    assert sorted(mesh.describe()["boundaries"].values()) == pytest.approx([np.pi, np.pi, 8 * np.pi], rel=0.005)
    assert np.ptp(mesh.points[mesh.cells], axis=1).max() < 1.5


def test_cavities_are_empty_and_loose_bodies_are_named(read):
    hollow = np.concatenate([prism(), 3 * prism()])
    mesh = read(text(case=hollow, ball=prism() / 2, lid=prism(at=(0, 0, 5))), size=1)
    found = mesh.describe()
    assert [found["regions"][name] for name in ("case", "ball", "lid")] == pytest.approx([26, 1 / 8, 1])
    assert len(found["boundaries"]) == 24
    assert "3 pieces" in mesh.notes[-1] and "region 2 (ball), 3 (lid)" in mesh.notes[-1]


def test_blocks_that_close_no_body_name_its_faces(read):
    top = (cube := prism())[:, :, 2].min(axis=1) > 0
    found = read(text(inlet=cube[top][:1], wall=np.concatenate([cube[top][1:], cube[~top]]))).describe()["boundaries"]
    assert (found["inlet"], found["wall"]) == pytest.approx((0.5, 5.5))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            text(a=[each for each in prism() if each[:, 2].min() < 0]),
            r"hole at the edge from \(\S+ \S+ 0.5\) .*\(4 such",
        ),
        (text(a=prism(), b=prism(at=(0.3, 0.3, 0.3))), "touch or overlap"),
        (text(a=prism(), b=prism(at=(0, 0, 1))), "touching bodies"),
        (text(a=prism())[:-40], "cut short"),
        (binary(prism())[:-50], "does not fit its count"),
        (b"solid a\nendsolid a\n", "no triangles"),
    ],
    ids=range(6),
)
def test_what_bounds_no_solid_is_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
