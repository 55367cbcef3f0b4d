import gzip
import re
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import h5py
import meshio
import netCDF4
import numpy as np
import pytest

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import read_mesh
from femsets.mesh.formats import READERS

FILES = Path(__file__).with_name("files")
PLATE = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]], dtype=float)
NUMBERED = {"1": 1, "2": 1}, {"7": 2, "8": 1}
CUBES = {"A": 1, "B": 1, "A.Body": 1, "B.Body": 1, "second": 1, "Both cubes": 2}
EXPECTED = {  # measure, regions, boundaries
    "plate.msh": (2, {"left": 1, "2": 1}, {"base": 2, "8": 1}),
    "plate.inp": (2, {"left": 1, "right": 1}, {"base": 2, "end": 1, "every": 6}),
    "assembly.inp": (2, CUBES, {"A.Lid": 1, "B.Lid": 1, "A.Low": 1, "B.Low": 1, "front": 1, "skin": 6}),
    "plate.su2": (2, {}, {"base": 2, "end": 1}),
    "plate.mesh": (2, *NUMBERED),
    "plate.meshb": (2, *NUMBERED),
    "plate.xdmf": (2, *NUMBERED),
    "plate.vtk": (2, *NUMBERED),
    "plate.med": (2, {"left": 1, "whole plate": 2}, {"base": 2, "end": 1}),
    "plate.exo": (2, {"left": 1, "20": 1}, {"base": 2, "base_nodes": 1}),
    "corner.vol": (1, {"steel": 1}, {"floor": 1, "wall": 4.5, "2": 1.5, "3": 3}),
    "brick.bdf": (2, {"12": 2}, {"30": 1, "spc_9": 1}),
}


def write_exodus(path, points, blocks, side_sets, node_sets=(), container="NETCDF3_64BIT_OFFSET"):
    """Blocks are (name, type, nodes), side sets (name, elements, sides) and node sets (name, nodes)."""
    with netCDF4.Dataset(path, "w", format=container) as file:

        def add(name, values, kind="i4"):
            axes = [file.createDimension(f"{name}_{k}", size).name for k, size in enumerate(np.shape(values))]
            file.createVariable(name, kind, axes)[:] = values

        for prefix, entries in ("eb", blocks), ("ss", side_sets), ("ns", node_sets):
            if entries:
                add(f"{prefix}_prop1", 10 * np.arange(1, len(entries) + 1))
                add(f"{prefix}_names", np.array([e[0] for e in entries], "S33")[:, None].view("S1"), "S1")
        for k, (_, kind, nodes) in enumerate(blocks, 1):
            add(f"connect{k}", nodes)
            file[f"connect{k}"].elem_type = kind
        for k, (_, elements, sides) in enumerate(side_sets, 1):
            add(f"elem_ss{k}", elements)
            add(f"side_ss{k}", sides)
        for k, (_, nodes) in enumerate(node_sets, 1):
            add(f"node_ns{k}", nodes)
        add("coord", np.transpose(points), "f8")
    return path


def write_exodus_plate(path, container="NETCDF3_64BIT_OFFSET"):
    blocks = [("left", "SHELL4", [[1, 2, 5, 4]]), ("", "tri3", [[2, 3, 6], [2, 6, 5]])]
    return write_exodus(path, PLATE, blocks, [("base", [1, 2], [3, 1])], [("base", [3, 6])], container)


def write_med(path):
    with h5py.File(path, "w") as file:
        file.create_group("ENS_MAA/plate").attrs["ESP"] = 2
        step = file.create_group("ENS_MAA/plate/0")
        step["NOE/COO"], step["NOE/FAM"] = PLATE.T.ravel(), [0, 0, 1, 0, 0, 1]
        step["MAI/QU4/NOD"], step["MAI/QU4/FAM"] = [1, 2, 5, 4], [-1]
        step["MAI/TR3/NOD"], step["MAI/TR3/FAM"] = [2, 2, 3, 6, 6, 5], [-2, -2]
        step["MAI/SE2/NOD"], step["MAI/SE2/FAM"] = [1, 2, 2, 3], [-3, -3]
        for number, names in {-1: ["left", "whole plate"], -2: ["whole plate"], -3: ["base"], 1: ["end"]}.items():
            family = file.create_group(f"FAS/plate/{'ELEME' if number < 0 else 'NOEUD'}/F{number}")
            family.attrs["NUM"], family["GRO/NOM"] = number, np.array(names, "S80")[:, None].view("i1")


def write_meshb(path, version=2, endian="<"):
    real, address, integer = {1: "fii", 2: "dii", 3: "dqi", 4: "dqq"}[version]
    sections = [(3, "i", [2]), (4, integer + (2 * real + integer) * 6, [6, *(v for p in PLATE for v in (*p, 0))])]
    for code, values in (13, [1, 1]), (6, [2, 2, 3, 6, 2, 2, 6, 5, 2]), (7, [1, 1, 2, 5, 4, 1]):
        sections.append((code, integer * len(values), values))
    sections.append((5, integer * 10, [3, 1, 2, 7, 2, 3, 7, 3, 6, 8]))
    data = struct.pack(f"{endian}ii", 1, version)
    for code, layout, values in sections:
        layout = f"{endian}i{address}{layout}"
        data += struct.pack(layout, code, len(data) + struct.calcsize(layout), *values)
    path.write_bytes(data + struct.pack(f"{endian}i{address}", 54, 0))
    return path


@pytest.fixture
def files(tmp_path):
    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)
    write_exodus_plate(tmp_path / "plate.exo")
    write_med(tmp_path / "plate.med")
    write_meshb(tmp_path / "plate.meshb")
    return tmp_path


def assert_as_expected(path, name=None):
    found, (measure, regions, boundaries) = read_mesh(path).describe(), EXPECTED[name or path.name]
    assert found["measure"] == pytest.approx(measure)
    assert found["regions"] == pytest.approx(regions)
    assert found["boundaries"] == pytest.approx(boundaries)


@pytest.mark.filterwarnings("error::femsets.errors.FemsetsWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_each_format_keeps_its_groups(files, name):
    assert_as_expected(files / name)


@pytest.mark.parametrize("name", ["plate.inp", "plate.su2", "plate.mesh", "corner.vol", "brick.bdf"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_saved_on_windows_reads_the_same(files, name, encoding):
    (files / name).write_text((FILES / name).read_text(), encoding, newline="\r\n")
    assert_as_expected(files / name)


def test_other_containers_read_the_same(files):
    for container in "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4":
        assert_as_expected(write_exodus_plate(files / "other.gen", container), "plate.exo")
        (files / "other.gen").write_bytes((files / "other.gen").read_bytes()[:-20])
        with pytest.raises(InputError, match="cut short"):
            read_mesh(files / "other.gen")
    for version, endian in (1, "<"), (3, ">"), (4, "<"):
        assert_as_expected(write_meshb(files / "plate.meshb", version, endian))
    (files / "corner.vol.gz").write_bytes(gzip.compress((FILES / "corner.vol").read_bytes()))
    assert_as_expected(files / "corner.vol.gz", "corner.vol")
    cells = [("quad", [[0, 1, 4, 3]]), ("triangle", [[1, 2, 5], [1, 5, 4]]), ("line", [[0, 1], [1, 2], [2, 5]])]
    plate = meshio.Mesh(np.pad(PLATE, ((0, 0), (0, 1))), cells, cell_data={"MaterialIDs": [[1], [2, 2], [7, 7, 8]]})
    for name, options in ("heavy.xdmf", {}), ("packed.vtu", {"compression": "lzma"}):
        plate.write(files / name, **options)
        assert_as_expected(files / name, "plate.vtk")


def test_named_groups_keep_their_numbers(files):
    gmsh, exodus = read_mesh(files / "plate.msh"), read_mesh(files / "plate.exo")
    assert (gmsh.region_aliases, gmsh.boundary_aliases) == ({"1": "left"}, {"7": "base"})
    assert (exodus.region_aliases, exodus.boundary_aliases) == ({"10": "left"}, {"10": "base"})


@pytest.mark.parametrize("name", ["plate.msh", "plate.su2", "plate.vtk"])
def test_cells_are_numbered_in_the_order_of_the_file(files, name):
    mesh = read_mesh(files / name)
    assert mesh.parents.tolist() == [0, 1, 1, 2]
    assert mesh.original.types.tolist() == [5, 9, 5]
    assert mesh.original.points[mesh.original.connectivity[3:7]].tolist() == [[0, 0], [1, 0], [1, 1], [0, 1]]


def test_an_instance_is_moved_and_then_turned(files):
    mesh = read_mesh(files / "assembly.inp")
    assert mesh.centroids[mesh.regions["B"]].mean(axis=0) == pytest.approx([-0.5, 3.5, 0.5])


SOLIDS = {  # The corners, then the middle of each side in the numbering of Abaqus, and of Exodus.
    ("C3D4", "TETRA"): ("000 600 060 006", "220 202 222 022", "202 222 022 220"),
    ("C3D6", "WEDGE6"): ("000 600 060 006 606 066", "220 226 303 333 033", "303 333 033 220 226"),
    ("C3D5", "PYRAMID5"): ("000 600 660 060 336", "330 312 532 352 132", "312 532 352 132 330"),
    ("C3D8R", "HEX8"): ("000 200 220 020 002 202 222 022", "110 112 101 211 121 011", "101 211 121 011 110 112"),
}


@pytest.mark.parametrize("types", SOLIDS)
def test_sides_are_numbered_as_each_format_does(tmp_path, types):
    points, *middles = ([[int(digit) for digit in point] for point in text.split()] for text in SOLIDS[types])
    nodes, sides = list(range(1, len(points) + 1)), range(1, len(middles[0]) + 1)
    lines = ["*NODE", *(f"{k}, {x}, {y}, {z}" for k, (x, y, z) in enumerate(points, 1))]
    lines += [f"*ELEMENT, TYPE={types[0]}", str([1, *nodes])[1:-1], *(f"*SURFACE, NAME=s{k}\n1, S{k}" for k in sides)]
    (tmp_path / "a.inp").write_text("\n".join(lines))
    write_exodus(tmp_path / "a.e", points, [("", types[1], [nodes])], [(f"s{k}", [1], [k]) for k in sides])
    for name, expected in zip(("a.inp", "a.e"), middles, strict=True):
        mesh = read_mesh(tmp_path / name)
        found = [mesh.points[mesh.facets[mesh.boundaries[f"s{k}"]]].mean(axis=(0, 1)) for k in sides]
        assert np.array(found) == pytest.approx(np.array(expected))


def test_curved_cells_of_every_shape_agree_across_formats(tmp_path):
    script = """
import gmsh
gmsh.initialize()
open("tube.geo", "w").write('''Point(1) = {1, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {3, 0, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Transfinite Curve{:} = 2;
a[] = Extrude{{0, 0, 1}, {0, 0, 0}, Pi / 2}{Curve{1}; Layers{4}; Recombine;};
b[] = Extrude{{0, 0, 1}, {0, 0, 0}, Pi / 2}{Curve{2}; Layers{4};};
c[] = Extrude{0, 0, 1}{Surface{a[1], b[1]}; Layers{1}; Recombine;};
Extrude{0, 0, 1}{Surface{c[0]};}''')
gmsh.open("tube.geo")
gmsh.option.setNumber("Mesh.MeshSizeMax", 0.7)
gmsh.model.mesh.generate(3)
gmsh.model.addPhysicalGroup(3, [1, 2, 3])
assert len(gmsh.model.mesh.getElementTypes(3)) == 4
for incomplete, suffixes in (0, "msh med"), (1, "msh med inp vtk"):
    gmsh.model.mesh.setOrder(1)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    gmsh.model.mesh.setOrder(2)
    for suffix in suffixes.split():
        gmsh.write(f"tube-{incomplete}.{suffix}")
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    found = {path.name: read_mesh(path).measure for path in tmp_path.glob("tube-*")}
    # MED has no pyramid of 14 nodes, and Gmsh leaves those out.
    whole = read_mesh(tmp_path / "tube-0.msh")
    found["tube-0.med"] += whole.measures[whole.original.types[whole.parents] == 27].sum()
    assert found == pytest.approx(dict.fromkeys(found, 11 / 4 * np.pi), rel=2e-4)
    assert len(found) == 6


def test_cells_of_a_type_that_is_not_read_are_never_dropped_in_silence(files):
    text = (FILES / "brick.bdf").read_text()
    (files / "brick.bdf").write_text(text.replace("ENDDATA", "CTRIAXQ,90,1,1,2,3,4,5,6\nENDDATA"))
    with pytest.warns(FemsetsWarning, match="CTRIAXQ.* cells are missing"):
        read_mesh(files / "brick.bdf")
    data = (files / "plate.meshb").read_bytes()[:-8]
    cubic_triangle = struct.pack("<3i11i", 90, len(data) + 56, 1, *[1] * 11)
    (files / "plate.meshb").write_bytes(data + cubic_triangle + struct.pack("<2i", 54, 0))
    with pytest.raises(InputError, match="keyword 90 are not supported"):
        read_mesh(files / "plate.meshb")


@pytest.mark.parametrize("suffix", READERS)
def test_pointers_and_foreign_files_are_refused(tmp_path, suffix):
    path = tmp_path / f"part{suffix}"
    for text, cause in (
        ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("", "part"),
        ("a b\n", "part"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            read_mesh(path)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("plate.inp", "CPE3", "U1", "type 'U1' is unknown"),
        ("plate.inp", "1, 2, 3, 6", "1, 2, 3", "lacks its 3 nodes"),
        ("plate.inp", "1, S2", "1, S4", "side 4 of a triangle"),
        ("plate.inp", "1, S2", "other, S2", "set 'other'"),
        ("plate.inp", "*NSET", "*NGEN", "NGEN"),
        ("plate.inp", "*NSET", "*INCLUDE, INPUT=plate.inp\n*NSET", "without end"),
        ("plate.inp", "7, 1, 2, 5, 4", "7, 1, 2, 4, 5", "tangled"),
        ("assembly.inp", "cube-nodes", "gone", "'gone.inp', which is missing"),
        ("assembly.inp", "*End Assembly", "", "cut short"),
        ("brick.bdf", "CORD2R,4", "CORD2R,6", "coordinate system 4"),
        ("plate.su2", "NDIME= 2", "NDIME= 0", "nodes are 0D"),
        ("plate.mesh", "MeshVersionFormatted 2", "MFEM mesh v1.0", "MFEM"),
        ("plate.mesh", "2 1 0\n", "nan 1 0\n", "NaN"),
        ("plate.vtk", "5 8 7", "5 8 6", "VTK type 6"),
        ("plate.vtk", "2 1 2 7 7 8", "2 1 2", "cut short"),
        ("plate.msh", "$Elements\n6", "$Elements\n99000000", "limit"),
    ],
)
def test_a_fault_is_named(files, name, old, new, cause):
    (files / name).write_text((FILES / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_mesh(files / name)


@pytest.mark.filterwarnings("error::femsets.errors.FemsetsWarning")
@pytest.mark.parametrize("name", sorted(set(EXPECTED) - {"plate.inp"}))
def test_a_truncated_file_never_passes_in_silence(files, name):
    data = (files / name).read_bytes()
    for length in np.linspace(0, len(data) - 16, 3 if name == "plate.vtk" else 30).astype(int):
        (files / name).write_bytes(data[:length])
        with pytest.raises((InputError, FemsetsWarning)):
            read_mesh(files / name)


def test_a_flat_deck_that_stops_in_its_elements_is_doubted(files):
    text = (FILES / "plate.inp").read_text().partition("*ELEMENT, TYPE=CPS4R")[0]
    (files / "plate.inp").write_text(text)
    with pytest.warns(FemsetsWarning, match="may be cut short"):
        read_mesh(files / "plate.inp")
    (files / "plate.inp").write_text(text.rstrip())
    with pytest.raises(InputError, match="cut short"):
        read_mesh(files / "plate.inp")


@pytest.mark.filterwarnings("error::femsets.errors.FemsetsWarning")
def test_the_centre_of_an_arc_in_a_deck_from_gmsh_is_no_sign_of_a_cut(tmp_path):
    nodes = "*NODE\n1, 0, 0\n2, 1, 0\n3, 0, 1\n4, 0.7, 0.7\n"
    elements = "*ELEMENT, type=T3D2, ELSET=Line1\n1, 2, 4\n2, 4, 3\n*ELEMENT, type=CPS3, ELSET=Surface1\n3, 2, 4, 3\n"
    (path := tmp_path / "arc.inp").write_text(nodes + elements)
    assert len(read_mesh(path).cells) == 1
    path.write_text(nodes + "5, 1, 1\n" + elements)
    with pytest.raises(FemsetsWarning, match="may be cut short"):
        read_mesh(path)


def mutated(data, rng):
    words = re.split(rb"([\s,=<>\"]+)", data)
    odd = [b"", b"0", b"-1", b"2", b"1e308", b"nan", b"99999999999999999999", b"2000000000", b"1.5", b"x", b"\n", b"*"]
    for place in rng.integers(len(words), size=rng.integers(1, 3)):
        word, choice = words[place], rng.integers(3)
        if choice == 0 and word:
            at = rng.integers(len(word))
            words[place] = word[:at] + rng.bytes(1) + word[at + 1 :]
        else:
            words[place] = odd[rng.integers(len(odd))] if choice == 1 else words[rng.integers(len(words))]
    return b"".join(words)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", sorted(set(EXPECTED) - {"plate.vtk", "plate.med"}))
def test_a_mutated_file_gives_a_valid_mesh_or_our_own_error(files, name):
    rng, data, refused = np.random.default_rng(0), (files / name).read_bytes(), 0
    for _ in range(ROUNDS := 60):
        (files / name).write_bytes(mutated(data, rng))
        try:
            mesh = read_mesh(files / name)
        except InputError:
            refused += 1
        else:
            assert np.isfinite(mesh.measure) and (mesh.measures > 0).all()
    assert 0 < refused < ROUNDS
