import subprocess
import sys

import pytest

import femsets
from femsets.cli import _VERBS
from femsets.run import bundled_cases


def loaded_by(*commands):
    """The top-level modules that a fresh process has loaded after running the commands."""
    script = f"""
import sys
from femsets.cli import main
for arguments in {commands!r}:
    try:
        assert main(arguments) == 0
    except SystemExit as stop:
        assert stop.code == 0
print(*sys.modules, file=sys.stderr)
"""
    process = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    return set(process.stderr.split())


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(femsets, name).__doc__ for name in femsets.__all__)
    with pytest.raises(AttributeError, match="solv"):
        _ = femsets.solv


def test_help_loads_no_numerical_library():
    modules = loaded_by(["--help"], *([verb, "--help"] for verb in _VERBS))
    assert not {"numpy", "scipy", "sympy", "pydantic", "matplotlib", "torch"} & modules


def test_mesh_and_check_never_import_torch_or_vtk(plate_file, triangle_file):
    free = [bundled_cases()[name] for name in ("inverse-conductivity", "design-range", "paper/navier-stokes")]
    modules = loaded_by(["mesh", str(triangle_file)], *(["check", str(case)] for case in [plate_file, *free]))
    assert "numpy" in modules
    assert not {"torch", "vtkmodules"} & modules
