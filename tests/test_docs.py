"""The examples and links of the README and the manual, read from the pages themselves."""

import re
import shlex
import shutil
import tomllib
from math import pi
from pathlib import Path
from textwrap import dedent

import pytest

import femsets
import femsets.training
from femsets.cli import _parser
from femsets.fem.adaptive import BUDGET, COUPLED_BUDGET
from femsets.physics import KINDS
from femsets.training.schedule import TRIAL_STEPS

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$|(?<=\n\n)((?: {4}[^\n]*\n)+)", re.MULTILINE | re.DOTALL)


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def prose(page):
    return BLOCK.sub("", text(page))


def blocks(page):
    """The language and the text of each block of code. An indented one counts as shell."""
    return [(language or "sh", fenced or dedent(indented)) for language, fenced, indented in BLOCK.findall(text(page))]


def written_in(language):
    return [(page, code) for page in PAGES for found, code in blocks(page) if found == language]


def commands(script):
    """The arguments of each call of femsets in a shell script."""
    for line in re.split(r"\n|&&", script.replace("\\\n", " ")):
        if call := re.search(r"(?:^\s*|-m |bin/)femsets (.*)", line):
            yield shlex.split(call[1].partition(" > ")[0], comments=True)


def anchors(page):
    """The anchors that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def brief(monkeypatch, no_picture):
    """Cuts every training to two steps, and the reference to one refinement of a small mesh."""
    train = femsets.training.train

    def two_steps(problem, network, training, **options):
        return train(problem, network, training.model_copy(update={"steps": 2, "seconds": None}), **options)

    monkeypatch.setattr(femsets.training, "train", two_steps)
    for budget in BUDGET, COUPLED_BUDGET:
        monkeypatch.setitem(budget, 2, 12_000)
        monkeypatch.setitem(budget, 3, 40_000)


def test_the_tutorial_runs_as_written(command, brief, capsys):
    shutil.copy(ROOT / "docs/tutorial/lifting-eye.step", ".")
    printed = {}
    for language, code in blocks("tutorial.md"):
        if language == "sh":
            calls = list(commands(code))
            assert len(calls) == len(code.splitlines())
            for arguments in calls:
                done = command(*arguments)
                assert done.status == (3 if arguments[0] == "solve" else 0), done.err  # Two steps fail the verdict.
                printed[arguments[0]] = done.out
        elif language == "python":
            exec(code, {})
            assert capsys.readouterr().out.startswith("fail [")
        else:  # A file, which its first line names.
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code, encoding="utf-8")

    areas = dict(re.findall(r"^  (\d+) +([\d.]+)$", printed["mesh"].partition("regions")[0], re.MULTILINE))
    assert [float(areas[face]) for face in ("1", "13")] == pytest.approx([100 * 16, 30 * pi * 16], rel=0.01)
    assert Path("groups.png").is_file()
    assert 'set mesh.unit = "mm"' in printed["mesh"]
    assert "set mesh.unit" not in printed["check"]
    for figure in re.search(r"size is (.*), the mass is (.*), and\sthe load is (.* kN)", text("tutorial.md")).groups():
        assert figure in printed["check"]
    report = Path("runs/eye/report.html")
    assert str(report) in printed["solve"]
    assert "A lifting eye" in report.read_text(encoding="utf-8")

    crown, peak = re.search(r"finds (\d+) MPa at the crown.*?about (\d+) MPa", text("tutorial.md"), re.DOTALL).groups()
    assert float(re.search(r"crown \[MPa\] +\S+ +(\S+)", printed["solve"])[1]) == pytest.approx(float(crown), rel=0.02)
    extremes = femsets.load_result("runs/eye").summary["extremes"]
    assert extremes["von_mises"]["fem"]["max"]["value"] == pytest.approx(1e6 * float(peak), rel=0.05)


@pytest.mark.parametrize(
    "page", sorted({page for page, _ in written_in("python")} - {"tutorial.md", "measurements.md", "commands.md"})
)
def test_python_examples_run(page, command, brief):
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
        for arguments in commands(code):
            if arguments[0] == "example":
                assert command(*arguments).status == 0
    assert names.keys() - {"__builtins__"}


def test_the_thermocouples_give_the_contact_resistance(command, no_picture, monkeypatch, capsys):
    train, names = femsets.training.train, {}

    def few_steps(problem, network, training, **options):
        return train(problem, network, training.model_copy(update={"steps": TRIAL_STEPS, "points": 60}), **options)

    monkeypatch.setattr(femsets.training, "train", few_steps)
    exec(dict(written_in("python"))["measurements.md"], names)
    assert abs(names["found"]["value"] - 2e-4) < 2 * names["found"]["standard_error"] < 1e-5
    assert names["result"].verdict == "pass"
    assert f"`{capsys.readouterr().out.strip()}`" in text("measurements.md")


def test_the_exported_example_runs(command, brief):
    (script,) = (code for _, code in blocks("commands.md") if "femsets export" in code)
    assert [command(*arguments).status for arguments in commands(script)] == [0, 0, 0]
    names = {}
    exec(dict(written_in("python"))["commands.md"], names)
    expected = femsets.load_result("runs/design-range")
    found = expected.network(expected.case.mesh.points, {"k": 100, "h": 3000})["temperature"]
    assert sorted(names["temperature"]) == pytest.approx(sorted(found))


def test_the_example_of_a_new_physics_solves(monkeypatch, tmp_path):
    names = {}
    exec(dict(written_in("python"))["adding-a-physics.md"], names)
    monkeypatch.setitem(KINDS, "seepage", names["seepage"])
    (case := tmp_path / "dam.toml").write_text(
        "mesh = { box = [[0], [1]], cells = [4] }\n"
        'physics = { kind = "seepage", permeability = 2 }\n'
        "boundary = { xmin.head = 1, xmax.inflow = 6 }\n"
    )
    assert femsets.solve(case, only="fem", progress=False).fem([[1]])["head"] == pytest.approx([4])


@pytest.mark.parametrize("page", sorted({page for page, _ in written_in("toml")} - {"tutorial.md"}))
def test_whole_cases_load_and_fragments_parse(page, tmp_path):
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    case = shutil.copytree(ROOT / "cases", tmp_path / "cases") / "from-the-page.toml"
    for language, code in blocks(page):
        if language == "toml":
            tables = tomllib.loads(code)
            assert tables
            if {"mesh", "physics"} <= tables.keys():
                case.write_text(code, encoding="utf-8")
                assert femsets.load_case(case).describe()


@pytest.mark.parametrize("page", PAGES)
def test_command_lines_parse(page, capsys):
    def fault(arguments):
        try:
            _parser().parse_args(arguments)
        except SystemExit as stop:
            return stop.code and f"femsets {shlex.join(arguments)}: {capsys.readouterr().err.splitlines()[-1]}"

    scripts = [code for language, code in blocks(page) if language == "sh"]
    faults = [fault(arguments) for script in scripts for arguments in commands(script)]
    # A sentence may name a command without its arguments, and put optional ones in brackets.
    for span in re.findall(r"`(femsets [^`]+)`", prose(page)):
        for arguments in commands(re.sub(r"[\[\]]", "", span.replace("\n", " ").replace("study NAME", "study heads"))):
            faults += [found for found in [fault(arguments)] if found and "are required" not in found]
    assert not list(filter(None, faults))


@pytest.mark.parametrize("page", PAGES)
def test_files_that_commands_name_exist(page):
    named = re.findall(r"(?<![\w/.])(?:cases|meshes|tests)/[a-z\d_/-]+\.(?:toml|py|geo|csv)\b", text(page))
    assert not [name for name in named if not (ROOT / name).is_file()]


@pytest.mark.parametrize("page", PAGES)
def test_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = PAGES[page].parent / (file or page)
        if not target.exists() or (anchor and anchor not in anchors(target.name)):
            broken.append(link)
    assert not broken


def test_the_pages_have_examples_to_find():
    assert len(written_in("python")) >= 4
    assert len(written_in("toml")) >= 5
    assert sum(len(list(commands(code))) for _, code in written_in("sh")) >= 25
