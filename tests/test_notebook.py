"""Meshes, cases and results in a real IPython shell."""

import sys
from dataclasses import replace
from html import escape

import pytest
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output

import femsets

NAME = "<img src=x> & co"


@pytest.fixture
def shell(monkeypatch, tmp_path):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    for name in ("DISPLAY", "PYVISTA_OFF_SCREEN"):
        monkeypatch.delenv(name, raising=False)
    # A shell puts its own namespace in the place of __main__, which worker processes import.
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])
    yield InteractiveShell.instance()
    InteractiveShell.clear_instance()


def test_each_object_shows_its_facts_with_names_as_text(shell, fem_result):
    mesh = replace(fem_result.case.mesh, boundaries={NAME: fem_result.case.mesh.boundaries["xmin"]}, notes=(NAME,))
    case = replace(fem_result.case, title=NAME)
    result = replace(fem_result, case=case, summary={**fem_result.summary, "title": NAME, "advice": [NAME]})
    for shown, fact in ((mesh, "12 triangles"), (case, "tolerance 0.01"), (result, "Only FEM was run")):
        forms = shell.display_formatter.format(shown)[0]
        assert all(fact in forms[kind] for kind in ("text/plain", "text/html"))
        assert escape(NAME) in forms["text/html"]
        assert "<img src=x" not in forms["text/html"]
    assert all(part in forms["text/html"] for part in ("data:image/png;base64,iVBOR", "u by FEM", ">greatest</th>"))


def test_plot_shows_in_the_cell_with_no_screen(shell, fem_result):
    shell.user_ns["result"] = fem_result
    with capture_output() as captured:
        shell.run_cell("shown = result.plot()").raise_error()
    assert shell.user_ns["shown"] is True
    assert ["image/png" in output.data for output in captured.outputs] == [True]


def test_plot_with_a_path_only_writes_it(shell, fem_result, monkeypatch, tmp_path):
    monkeypatch.setattr("femsets.run.result.draw", lambda *arguments: bool(arguments[-1].write_bytes(b"drawn")))
    with capture_output() as captured:
        assert fem_result.plot(tmp_path / "a.png")
    assert ((tmp_path / "a.png").read_bytes(), captured.outputs) == (b"drawn", [])


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a screen")
def test_a_shell_in_a_terminal_still_asks_for_a_window(shell, fem_result):
    shell.display_formatter.active_types = ["text/plain"]
    with pytest.warns(femsets.FemsetsWarning, match="no screen"):
        assert not fem_result.plot()
