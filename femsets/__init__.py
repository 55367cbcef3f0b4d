"""Train a SetPINN on a mesh, and check it against finite elements, element by element.

case = femsets.load_case("cases/nafems-t4.toml")
result = femsets.solve(case, seconds=60)
result.network([[0.6, 0.2]])["temperature"]
"""

from importlib import import_module
from typing import TYPE_CHECKING

from femsets.errors import FemsetsWarning, InputError, SolverError

if TYPE_CHECKING:
    from femsets.case import load_case
    from femsets.mesh import read_mesh
    from femsets.run import Result, load_result, solve

__version__ = "0.1.0"
__all__ = ["FemsetsWarning", "InputError", "Result", "SolverError", "load_case", "load_result", "read_mesh", "solve"]

# Imported on first use, because the numerical libraries take seconds to load.
_HOMES = {"load_case": "case", "read_mesh": "mesh", "Result": "run", "load_result": "run", "solve": "run"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'femsets' has no attribute '{name}'")
    return getattr(import_module(f"femsets.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
