"""Fluent, UNV and Ansys CDB meshes, written here as their formats lay them out."""

import gzip

import meshio
import numpy as np
import pytest

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import load_mesh, read_mesh, save_mesh
from femsets.mesh.opening import opened

pytestmark = pytest.mark.filterwarnings("error::femsets.errors.FemsetsWarning")

# A unit cube with a pyramid on top, a tetrahedron on the pyramid and a wedge at x = 1.
CUBE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
HOUSE = np.array([*CUBE, [0.5, 0.5, 2], [0.5, -1, 2], [2, 0, 0], [2, 1, 0]], dtype=float)
SIDES = ["1234 5678 1265 2376 3487 4158", "5678 569 679 789 859", "569 56a 69a 95a", "2376 2b6 3c7 23cb 67cb"]
VOLUMES = {"walls": 1, "roof": 1 / 3 + 1 / 4 + 1 / 2}


def read(tmp_path, name, content):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_mesh(tmp_path / name)


def fluent(binary):
    faces = {}
    for cell, sides in enumerate(SIDES, 1):
        for side in sides.split():
            faces.setdefault(side, []).append(cell)
    rows = [[len(side), *(int(n, 16) for n in side), *cells, 0][: len(side) + 3] for side, cells in faces.items()]

    def section(index, header, table, dtype):
        if binary:
            data = np.concatenate(table).astype(dtype).tobytes()
            return (
                f"({3000 + index} ({header})\n(".encode() + data + b")\nEnd of Binary Section   %d)\n" % (3000 + index)
            )
        text = "\n".join(" ".join(f"{v:x}" if dtype == "<i4" else str(v) for v in row) for row in table)
        return f"({index} ({header})(\n{text}\n))\n".encode()

    inner, outer = ([row for row in rows[1:] if bool(row[-1]) == inside] for inside in (True, False))
    return b"".join(
        [
            b'(0 "a comment (10 (")\n(2 3)\n(37 ((title "a \\" )") (nested (12 (1 2)))))\n(10 (0 1 c 0 3))\n',
            section(10, "2 5 c 1 3", HOUSE[4:], "<f8"),
            section(10, "1 1 4 1 3", HOUSE[:4], "<f8"),
            b"(12 (0 1 4 0))\n(12 (a 1 1 1 4))\n",
            section(12, "b 2 4 1 0", [[5, 2, 6]], "<i4"),
            section(13, "10 1 1 3 4", [rows[0][1:]], "<i4"),
            section(13, "11 2 4 2 0", inner, "<i4"),
            section(13, f"12 5 {len(rows):x} 3 5", outer, "<i4"),
            b"(39 (10 solid walls 1)(\n(material . steel)))\n(45 (11 fluid roof)())\n(45 (16 wall floor)())\n",
        ]
    )


@pytest.mark.parametrize(("name", "binary"), [("a.msh", False), ("a.cas", True), ("a.msh.gz", True)])
def test_fluent_cells_are_built_from_their_faces(tmp_path, name, binary):
    mesh = read(tmp_path, name, gzip.compress(fluent(binary)) if name.endswith("gz") else fluent(binary))
    found = mesh.describe()
    assert found["regions"] == pytest.approx(VOLUMES)
    assert set(found["boundaries"]) == {"floor", "18"}
    assert found["boundaries"]["floor"] == pytest.approx(1)
    assert not any("Reversed" in note for note in mesh.notes)


def test_fluent_in_two_dimensions(tmp_path):
    text = """(2 2) (10 (1 1 5 1)(0 0 1 0 1 1 0 1 3 0)) (12 (2 1 2 1 0)(3 1))
        (13 (3 1 1 2 2)(2 3 1 2)) (13 (4 2 6 3 2)(1 2 1 0 4 3 0 1 4 1 1 0 2 5 2 0 5 3 2 0)) (45 (3 interior cut)())"""
    found = read(tmp_path, "a.msh", text).describe()
    assert found["measure"] == pytest.approx(2)
    assert found["boundaries"] == pytest.approx({"cut": 1, "4": 5 + 5**0.5})
    with pytest.raises(InputError, match="hanging nodes"):
        read(tmp_path, "a.msh", text + "(58 (1 1 2 2)(4 1 2 3 4))")


@pytest.mark.parametrize("binary", [False, True])
def test_fluent_as_meshio_writes_it(tmp_path, binary):
    meshio.ansys.write(tmp_path / "a.msh", meshio.Mesh(HOUSE[:8], [("hexahedron", [np.arange(8)])]), binary=binary)
    assert read_mesh(tmp_path / "a.msh").measure == pytest.approx(1)


def dataset(number, *lines):
    rows = (line if isinstance(line, str) else "".join(f"{n:10d}" for n in line) for line in lines)
    return "\n".join(["    -1", f"{number:6d}", *rows, "    -1", ""])


def unv(groups=2467):
    nodes = [((10 * k, 1, 1, 11), "".join(f"{x:25.16E}" for x in p).replace("E", "D")) for k, p in enumerate(CUBE, 1)]
    tail = (0, 0) if groups > 2432 else ()
    return (
        dataset(164, "         5  mm (milli-newton)         2", f"{1e3:25.17E}" * 3, f"{273.15:25.17E}")
        + dataset(2411, *(line for node in nodes for line in node))
        + dataset(2412, (3, 11, 1, 1, 7, 2), (0, 1, 1), (10, 20), (5, 94, 1, 1, 7, 4), (10, 20, 30, 40))
        + dataset(2412, (77, 115, 1, 1, 7, 8), range(10, 90, 10))
        + dataset(
            groups,
            *((1, 0, 0, 0, 0, 0, 0, 2), "whole part", (8, 77, *tail, 8, 5, *tail)),
            *((2, 0, 0, 0, 0, 0, 0, 0), "empty"),
            *((3, 0, 0, 0, 0, 0, 0, 4), "top", (7, 50, *tail, 7, 60, *tail), (7, 70, *tail, 7, 80, *tail)),
        )
    )


@pytest.mark.parametrize("groups", [2467, 2477, 2435, 2430])
def test_unv_groups_labels_and_unit(tmp_path, groups):
    mesh = read(tmp_path, "a.unv", unv(groups))
    assert mesh.describe()["regions"] == pytest.approx({"whole part": 1})
    assert mesh.describe()["boundaries"] == pytest.approx({"whole part": 1, "top": 1})
    assert (mesh.file_unit, set(mesh.cell_labels)) == ("mm", {77})
    assert mesh.points[mesh.node_labels == 70].tolist() == [[1, 1, 1]]


def cdb(points, code, elements, ending=""):
    """The nodes are in two blocks, and leave out the zeros at the end of a line."""
    lines = [
        f"{k:9d}{0:9d}{0:9d}" + "".join(f"{x:20.13E}" for x in np.trim_zeros(p, "b")) for k, p in enumerate(points, 1)
    ]
    text = f"/PREP7\n*set,kind,4\net,kind,{code}\n"
    for part in lines[:2], lines[2:]:
        text += "\n".join(["NBLOCK,6,SOLID", "(3i9,6e20.13)", *part, "N,R5.3,LOC,       -1,", ""])
    text += f"EBLOCK,19,SOLID,,{len(elements)}\n(19i9)\n"
    for k, nodes in enumerate(elements):
        fields = [f"{n:9d}" for n in (1 + bool(k), 4, 1, 1, 0, 0, 0, 0, len(nodes), 0, 101 + k, *nodes)]
        text += "".join("".join(fields[start : start + 19]) + "\n" for start in range(0, len(fields), 19))
    return text + "       -1\n" + ending


COLLAPSED = [[int(n, 16) for n in nodes] for nodes in ("12345678", "56789999", "5699aaaa", "26bb37cc")]
COMPONENTS = """CMBLOCK,roof    ,ELEM,       2  ! a comment
(8i10)
       102      -104
cmblock,floor,node,3
(8i10)
         1        -3         4
"""


@pytest.mark.parametrize("quadratic", [False, True])
def test_cdb_collapsed_solids_and_components(tmp_path, quadratic):
    points, elements, numbers = list(-HOUSE), [list(nodes) for nodes in COLLAPSED], {}
    for nodes in elements if quadratic else ():
        for edge in ("01", "12", "23", "30", "45", "56", "67", "74", "04", "15", "26", "37"):
            a, b = sorted(nodes[int(corner)] for corner in edge)
            if a != b and (a, b) not in numbers:
                points.append((points[a - 1] + points[b - 1]) / 2)
                numbers[a, b] = len(points)
            nodes.append(numbers.get((a, b), a))
    # A shear that grows with z squared keeps every volume, and bends the edges.
    points = [p + quadratic * np.array([0.05 * p[2] ** 2, 0, 0]) for p in points]
    ending = COMPONENTS + "/UNITS,MPA\n"
    mesh = read(tmp_path, "a.cdb", cdb(points, "SOLID186" if quadratic else 185, elements, ending))
    assert mesh.describe()["regions"] == pytest.approx({"1": 1, "2": VOLUMES["roof"], "roof": VOLUMES["roof"]})
    assert mesh.describe()["boundaries"] == pytest.approx({"floor": 1})
    assert np.bincount(mesh.cell_labels - 101, mesh.measures) == pytest.approx([1, 1 / 3, 1 / 4, 1 / 2])
    assert (mesh.curved.any(), mesh.file_unit) == (quadratic, "mm")


def test_cdb_plane_elements(tmp_path):
    points = np.array([[0, 0], [1, 0], [0, 1], [0.5, -0.15]])
    for nodes, option in ([1, 2, 3, 3, 4, 0, 3, 0], 0), ([1, 2, 3, 4, 0, 0], 1):
        text = cdb(points, 183, [nodes], f"KEYOPT,4,1,{option}\n")
        assert read(tmp_path, "a.cdb", text).measure == pytest.approx(0.5 + 2 / 3 * 0.15)
    with pytest.warns(FemsetsWarning, match="axisymmetric"):
        read(tmp_path, "a.cdb", text + "KEYOP,4,3,1\n")


def test_cdb_compact_and_surface_blocks(tmp_path):
    text = cdb(HOUSE, 185, []) + "ETBLOCK,1,1\n(2i9,19a9)\n        5      154        0\n       -1\nMAT,3 $ TYPE,4\n"
    text += "eblock,9,compact,,1\n(9i3)\n  9  1  2  3  4  5  6  7  8\n-1\n"
    text += "eblock,10,,,1\n(15i3)\n 10  5  1  1  0  5  6  7  8\n-1\nCMBLOCK,top,ELEM,1\n(8i3)\n 10\n"
    found = read(tmp_path, "a.cdb", text).describe()
    assert (found["regions"], found["boundaries"]) == (pytest.approx({"3": 1}), pytest.approx({"top": 1}))


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.msh", fluent(False)), ("a.cas", fluent(True)), ("a.unv", unv()), ("a.cdb", cdb(HOUSE, 185, COLLAPSED))],
    ids=["msh", "cas", "unv", "cdb"],
)
def test_a_file_that_is_cut_short_is_refused(tmp_path, name, content):
    for fraction in 0.2, 0.4, 0.6, 0.8:
        with pytest.raises(InputError):
            read(tmp_path, name, content[: int(fraction * len(content))])


def test_labels_outlast_refining_opening_and_saving(tmp_path):
    mesh = read(tmp_path, "a.cdb", cdb(HOUSE, 185, COLLAPSED))
    sides = mesh.cell_labels[mesh.facet_cells]
    cut = opened(mesh, np.flatnonzero(sides[:, 0] != sides[:, 1]))
    assert len(cut.points) == 8 + 5 + 4 + 6
    save_mesh(cut.refined(), tmp_path / "mesh.npz")
    fine = load_mesh(tmp_path / "mesh.npz")
    own = fine.node_labels > 0
    assert own.sum() == len(cut.points)
    assert fine.points[own] == pytest.approx(HOUSE[fine.node_labels[own] - 1])
    assert np.bincount(fine.cell_labels - 101, fine.measures) == pytest.approx([1, 1 / 3, 1 / 4, 1 / 2])
