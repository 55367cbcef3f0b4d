"""A solved case: both solutions, how far apart they are, and how to save and restore them."""

import json
import os
import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from femsets import __version__, progress
from femsets.case import Case, OutputUnits, output_units
from femsets.errors import FemsetsWarning, InputError
from femsets.fem import FemField
from femsets.mesh import Mesh
from femsets.mesh.recent import RecentSites
from femsets.notebook import as_html, figure_html, show_image, shows_images
from femsets.physics import Field
from femsets.report import (
    animate,
    describe_result,
    draw,
    draw_space_time,
    result_html,
    titled,
    verdict_sentence,
    write_original_vtu,
    write_series,
    write_vtu,
)
from femsets.report.findings import describe_balance, describe_extremes
from femsets.report.judgement import fem_doubts
from femsets.report.page import write_page
from femsets.report.summary import Summary
from femsets.report.thumbnail import thumbnail
from femsets.run import folder as run_folder
from femsets.run.asking import fields_at
from femsets.run.ranges import chosen_values
from femsets.run.reference import run_fem
from femsets.run.storage import load_arrays, load_network, restore_case, save_arrays, save_case, save_network
from femsets.validation import estimate

if TYPE_CHECKING:
    import pyvista

    from femsets.export import Surrogate
    from femsets.training import Network


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `solve` and `load_result` return. Printing it gives the summary.

    `summary` holds the figures of result.json. `cell_errors` maps each group of fields to one value per cell:
    the RMS difference between the network and the reference in that cell, over the reference's spread.
    `estimated_cell_errors` has the same for each group of unknowns, estimated with no reference.
    """

    case: Case
    summary: Summary
    cell_errors: Mapping[str, np.ndarray]
    estimated_cell_errors: Mapping[str, np.ndarray]
    _history: list[dict[str, Any]]
    _network: "Network | None"
    _fem: FemField | None

    @property
    def verdict(self) -> str:
        """One of "pass", "fail" and "unverified"."""
        return str(self.summary["verdict"])

    @property
    def original_cell_errors(self) -> dict[str, np.ndarray]:
        """`cell_errors` on the mesh file's own cells, in its order: the RMS over the simplices of each."""
        return _on_original_cells(self.case.mesh, self.cell_errors)

    @property
    def original_estimated_cell_errors(self) -> dict[str, np.ndarray]:
        """`estimated_cell_errors` on the mesh file's own cells, likewise."""
        return _on_original_cells(self.case.mesh, self.estimated_cell_errors)

    def network(self, points: ArrayLike, parameters: Mapping[str, float] | None = None) -> dict[str, np.ndarray]:
        """Every field of the network at `points` (n, d), each (n,). Points outside the mesh give NaN.

        In a time-dependent case the points are (n, d + 1), with the time last. Times outside [0, end] give NaN.
        `parameters` gives a value to each parameter that has a range.
        """
        network, values = self._trained, chosen_values(self.case.problem, parameters)
        return fields_at(self.case.at(values).problem, network.at(values) if values else network, points, self._locate)

    def estimated_error(self, parameters: Mapping[str, float] | None = None) -> dict[str, float]:
        """By group of unknowns, the network's error over the spread, estimated with no reference.

        `parameters` is as for `network`. The dict is empty where no estimate can be made.
        """
        network, values = self._trained, chosen_values(self.case.problem, parameters)
        stored = {group: errors.get("estimated") for group, errors in self.summary["errors"].items()}
        if not values and (known := {group: error for group, error in stored.items() if error is not None}):
            return known
        found = estimate(self.case.at(values).problem, network.at(values) if values else network)
        return dict(found.errors) if found else {}

    def fem(self, points: ArrayLike, parameters: Mapping[str, float] | None = None) -> dict[str, np.ndarray]:
        """Every field of the FEM reference, at `points` as `network` takes them.

        For other `parameters` than those of the stored solution, FEM is solved anew. Warns if FEM's own error is
        outside the tolerance, or if it is out of balance.
        """
        values = chosen_values(self.case.problem, parameters)
        if values and (self._fem is None or values != self.case.problem.parameters):
            field, facts = run_fem(self.case.at(values))
            warn_of_fem({**self.summary, "fem": facts, "criteria": []})
            return fields_at(self.case.at(values).problem, field, points, self._locate)
        if self._fem is None:
            raise InputError("This run has no FEM solution. Ask for its network, or solve with both.")
        # Over ranges, the stored solution is that of the first check.
        warn_of_fem({**self.summary, **self.summary["checks"][0]} if "checks" in self.summary else self.summary)
        return fields_at(self.case.at(values).problem, self._fem, points, self._locate)

    def to_torch(self) -> "Surrogate":
        """The network as a `torch.nn.Module`: `model(points, time=None, parameters=None)` gives the unknowns (n, U).

        It is differentiable in all three. `model.unknowns` and `model.parameter_names` give the columns' order.
        """
        from femsets.export import Surrogate  # Loads torch, which FEM alone does not need.

        return Surrogate(self._trained)

    def to_pyvista(self) -> "pyvista.UnstructuredGrid":
        """The grid of solution.vtu, with both solutions on its points and the errors on its cells."""
        import pyvista

        with TemporaryDirectory() as temporary:
            self._write_vtu(path := Path(temporary, run_folder.SOLUTION))
            return pyvista.read(path)

    def plot(self, path: str | os.PathLike[str] | None = None) -> bool:
        """Show the solutions and the error in a notebook or a window, or write them to the image file `path`.

        Returns False, after a warning that gives the cause, where that is impossible.
        """
        with TemporaryDirectory() as temporary:
            solution = Path(temporary, run_folder.SOLUTION)
            self._write_vtu(solution)
            if path is not None or not shows_images():
                return draw(
                    solution, self.case.problem, self.summary, self._units, None if path is None else Path(path)
                )
            image = Path(temporary, run_folder.PICTURE)
            if drawn := draw(solution, self.case.problem, self.summary, self._units, image):
                show_image(image)
            return drawn

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write a run's folder. An earlier run there is replaced, and other files beside it are kept."""
        with progress.stage("Saving"), run_folder.staged(Path(folder), self.summary) as stage:
            save_case(self.case, stage)
            save_arrays(stage / run_folder.CELL_ERRORS, self.cell_errors)
            if self.estimated_cell_errors:
                save_arrays(stage / run_folder.ESTIMATES, self.estimated_cell_errors)
            if self._fem is not None:
                save_arrays(stage / run_folder.FEM, self._fem.arrays())
            if self._network is not None:
                save_network(self._network, stage / run_folder.WEIGHTS, stage / run_folder.LOCAL_PROBES)
                run_folder.write_json(stage / run_folder.HISTORY, self._history)
            progress.note(run_folder.SOLUTION)
            self._write_vtu(stage / run_folder.SOLUTION)
            problem, title = self.case.problem, titled(self.case.title, self.case.problem, self._units)
            if (self.cell_errors or self.estimated_cell_errors) and (original := self.case.mesh.original) is not None:
                errors = self.original_cell_errors, self.original_estimated_cell_errors
                write_original_vtu(stage / run_folder.ORIGINAL_CELLS, original, *errors)
            progress.note(f"{run_folder.REPORT} and {run_folder.PICTURE}")
            with ThreadPoolExecutor() as pool:  # Another process draws, so the report is written meanwhile.
                page = pool.submit(self._write_page, stage / run_folder.REPORT)
                drawn = draw(
                    stage / run_folder.SOLUTION, problem, self.summary, self._units, stage / run_folder.PICTURE
                )
                page.result()
            if problem.transient:
                progress.note("the solution in time")
                write_series(stage / run_folder.SERIES, run_folder.FRAMES, problem, self._solutions)
                if problem.mesh.dim == 1:
                    draw_space_time(stage / run_folder.SPACE_TIME, problem, self._solutions, title, self._units)
                elif drawn:
                    animate(stage / run_folder.SERIES, problem, title, self._units, stage / run_folder.ANIMATION)

    def __str__(self) -> str:
        return describe_result(self.case, self.summary)

    def __repr__(self) -> str:
        return f"<Result of {self.case.title!r}: {verdict_sentence(self.case.problem, self.summary, self._units)}>"

    def _repr_html_(self) -> str:
        problem, summary, units = self.case.problem, self.summary, self._units
        findings = [*describe_extremes(problem, summary, units), describe_balance(problem, summary, units)]
        tables = as_html("", *(getattr(part, "rows", part) for part in findings if part))
        return result_html(problem, summary, units) + self._picture + tables

    @cached_property
    def _picture(self) -> str:
        return figure_html(*thumbnail(self.case.problem, self._solutions, self._units))

    @cached_property
    def _units(self) -> OutputUnits:
        return output_units(self.case)

    @property
    def _solutions(self) -> dict[str, Field | None]:
        return {"network": self._network, "fem": self._fem}

    @property
    def _patches(self) -> np.ndarray | None:
        """(nc,) the patch at the centre of each cell, if the network has local probes."""
        return getattr(self._network, "cell_patches", None)

    def _write_page(self, path: Path) -> None:
        findings = self._solutions, self.cell_errors, self.estimated_cell_errors, self._history, self._patches
        write_page(path, self.case, {**self.summary, "femsets": __version__}, *findings)

    def _write_vtu(self, path: Path) -> None:
        errors = self.cell_errors, self.estimated_cell_errors
        write_vtu(path, self.case.problem, self._solutions, *errors, patches=self._patches)

    @cached_property
    def _locate(self) -> RecentSites:
        return RecentSites(self.case.mesh)

    @property
    def _trained(self) -> "Network":
        if self._network is None:
            raise InputError("This run has no network. Ask for its FEM solution (--solver fem), or solve with both.")
        return self._network


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Restore a saved run. Nothing outside its folder is read."""
    path = Path(folder)
    record = run_folder.read_record(path)

    def file(name: str) -> Path:
        return run_folder.verified(path, record, name)

    case = restore_case(path, record)
    fem = network = None
    history = []
    if run_folder.FEM in record["files"]:
        fem = FemField.from_arrays(case.problem, load_arrays(file(run_folder.FEM)))
    if run_folder.WEIGHTS in record["files"]:
        probes = file(run_folder.LOCAL_PROBES) if run_folder.LOCAL_PROBES in record["files"] else None
        network = load_network(case.problem, file(run_folder.WEIGHTS), probes)
        history = json.loads(file(run_folder.HISTORY).read_bytes())
    summary = cast(Summary, {key: value for key, value in record.items() if key not in ("format", "femsets", "files")})
    estimates = load_arrays(file(run_folder.ESTIMATES)) if run_folder.ESTIMATES in record["files"] else {}
    return Result(case, summary, load_arrays(file(run_folder.CELL_ERRORS)), estimates, history, network, fem)


def warn_of_fem(summary: Summary) -> None:
    """Warn if the FEM solution is not to be relied on."""
    if doubts := fem_doubts(summary):
        warnings.warn(" ".join(doubts), FemsetsWarning, stacklevel=3)


def _on_original_cells(mesh: Mesh, cell_errors: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    if mesh.parents is None:
        return dict(cell_errors)
    return {
        group: np.sqrt(np.bincount(mesh.parents, mesh.measures * errors**2) / np.bincount(mesh.parents, mesh.measures))
        for group, errors in cell_errors.items()
    }
