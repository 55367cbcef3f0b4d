import re
from itertools import count

import numpy as np
import pytest

from femsets.errors import InputError
from femsets.mesh import read_mesh

VOLUME = 4 + np.pi / 4
INCH = """#9001 = ( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.CENTI.,.METRE.) );
#9002 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(2.54),#9001);
#9003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);
"""


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    """A 2 x 2 x 1 block with a round pin standing on it, as part.step and part.brep."""
    folder = tmp_path_factory.mktemp("cad")
    (folder / "part.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 2, 2, 1}; Cylinder(2) = {1, 1, 1, 0, 0, 1, 0.5};\n'
        'Save "part.step"; Save "part.brep"; Delete{Volume{2};} Recursive Delete{Surface{7:9};}\n'
    )
    read_mesh(folder / "part.geo", trust_geo=True)
    return folder


def test_touching_solids_are_joined_and_everything_is_numbered(parts):
    mesh = read_mesh(parts / "part.brep")
    found = mesh.describe()
    assert found["regions"] == pytest.approx({"1": 4, "2": np.pi / 4}, rel=0.01)
    assert list(found["boundaries"]) == [str(number) for number in range(1, 10)]
    assert mesh.facet_measures[mesh.exterior].sum() == pytest.approx(16 + np.pi, rel=0.01)
    assert 500 < found["cells"] < 6000
    assert re.search("no unit.*joined at 1 shared face", " ".join(mesh.notes))


@pytest.mark.parametrize("unit", ["millimetre", "metre", "inch"])
def test_coordinates_and_size_are_in_the_declared_unit(parts, tmp_path, unit):
    text = (parts / "part.step").read_text()
    if unit == "metre":
        text = text.replace(".MILLI.", "$")
    if unit == "inch":
        inches = "CONVERSION_BASED_UNIT('INCH',#9002) LENGTH_UNIT() NAMED_UNIT(#9003)"
        text = text.replace("LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.)", inches)
        text = text.replace("DATA;\n", "DATA;\n" + INCH)
    (tmp_path / "a part.Stp").write_text(text)
    mesh = read_mesh(tmp_path / "a part.Stp", size=0.5)
    assert mesh.measure == pytest.approx(VOLUME, rel=0.01)
    assert 0.25 < np.median(mesh.sizes) < 0.7
    assert f"is the {unit}," in mesh.notes[0]


def test_faces_and_solids_keep_their_names(parts, tmp_path):
    faces, solids = count(1), iter(["block", r"k\X2\00FC\X0\hler"])
    names = {5: "base", 7: "pin''s skin", 8: "pin''s skin"}
    text = (parts / "part.step").read_text()
    text = re.sub(r"(?<=ADVANCED_FACE\(')", lambda _: names.get(next(faces), "NONE"), text)
    (tmp_path / "part.step").write_text(re.sub(r"(?<=MANIFOLD_SOLID_BREP\(')", lambda _: next(solids), text))
    found = read_mesh(tmp_path / "part.step", size=0.5).describe()
    named = {name: size for kind in ("boundaries", "regions") for name, size in found[kind].items() if name > "9"}
    assert named == pytest.approx({"base": 4, "pin's skin": 1.25 * np.pi, "block": 4, "kühler": np.pi / 4}, rel=0.01)


def test_a_script_may_merge_a_cad_file(parts):
    (parts / "merging.geo").write_text('SetFactory("OpenCASCADE"); Merge "part.step"; Coherence;')
    assert read_mesh(parts / "merging.geo").measure == pytest.approx(VOLUME, rel=0.01)


def test_bad_files_and_sizes_are_refused(parts, tmp_path):
    with pytest.raises(InputError, match="limit is 10,000,000"):
        read_mesh(parts / "part.step", size=1e-9)
    for name, text, cause in (
        ("a.step", (parts / "part.step").read_text()[:5000], "cut short"),
        ("a.step", "Point(1) = {0, 0, 0};", "not a STEP file"),
        ("a.brep", "Point(1) = {0, 0, 0};", "not an OpenCASCADE BREP"),
    ):
        (tmp_path / name).write_text(text)
        with pytest.raises(InputError, match=cause):
            read_mesh(tmp_path / name)
