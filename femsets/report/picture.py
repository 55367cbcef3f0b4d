"""Draws a solution file in another process, because VTK aborts the one it is in when OpenGL is missing."""

import json
import os
import subprocess
import sys
import warnings
from collections.abc import Mapping
from dataclasses import astuple
from pathlib import Path
from typing import Any

from femsets.case import OutputUnits
from femsets.errors import FemsetsWarning
from femsets.physics import Problem
from femsets.report.free import titled
from femsets.report.summary import Summary
from femsets.report.text import verdict_sentence
from femsets.validation import deciding_groups

_RENDERER = Path(__file__).with_name("_renderer.py")
_MOST_GROUPS = 4
_NO_SCREEN = "There is no screen to open a window on. Open the run's report.html, or its solution.vtu in ParaView."
_INSTALL = (
    "Drawing needs OpenGL. Where there is none, install OSMesa: "
    "'apt install libosmesa6' on Debian and Ubuntu, 'dnf install mesa-libOSMesa' on Fedora."
)


def draw(solution: Path, problem: Problem, summary: Summary, units: OutputUnits, image: Path | None) -> bool:
    """Draw the VTU file `solution` into the file `image`, or in a window. Warns and returns False if it cannot."""
    if image is None and not _has_screen():
        return _give_up(_NO_SCREEN)
    # A solid's second row is its deformed shape. Any other problem has a row for each group of unknowns.
    solid = "displacement" in problem.vectors and "von_mises" in problem.groups
    when = f" at t = {units.time.text(problem.duration)}" if problem.transient else ""
    span = " The errors cover all times." if problem.transient and summary["network"] and summary["fem"] else ""
    request = {
        "solution": str(solution),
        "image": image and str(image),
        "groups": deciding_groups(problem)[:_MOST_GROUPS],
        "deformed": solid,
        "title": titled(summary["title"], problem, units) + when,
        "caption": f"Verdict: {verdict_sentence(problem, summary, units)}{span}",
        "units": _listed(problem, units),
    }
    return _render(_RENDERER, request)


def animate(series: Path, problem: Problem, title: str, units: OutputUnits, image: Path) -> bool:
    """Draw the first group of unknowns in the .pvd file `series` as a GIF. Warns and returns False if it cannot."""
    request = {"series": str(series), "image": str(image), "group": next(iter(problem.groups)), "title": title}
    return _render(_RENDERER.with_name("_animator.py"), request | {"units": _listed(problem, units)})


def _listed(problem: Problem, units: OutputUnits) -> dict[str, Any]:
    """For JSON, the unit of each group, and under "x" and "t", which name no field, those of length and time."""
    listed = {group: units.field(group) for group in problem.groups} | {"x": units.length, "t": units.time}
    return {name: astuple(unit) for name, unit in listed.items()}


def _render(script: Path, request: Mapping[str, Any]) -> bool:
    # -P keeps the renderer's own folder off the import path.
    command = [sys.executable, "-P", str(script)]
    process = subprocess.run(command, input=json.dumps(request), capture_output=True, text=True, errors="replace")
    if process.returncode == 0:
        return True
    # Status 1 is a Python exception, whose last line says what went wrong. Any other is a crash inside VTK.
    said = process.stderr.strip().rpartition("\n")[2]
    cause = said if process.returncode == 1 else f"VTK stopped with status {process.returncode}"
    return _give_up(f"The picture could not be drawn ({cause}). The results are not affected. {_INSTALL}")


def _has_screen() -> bool:
    """Whether PyVista has somewhere to show a plot, which for its off-screen mode is always."""
    if os.environ.get("PYVISTA_OFF_SCREEN", "").lower() == "true":
        return True
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY"))


def _give_up(message: str) -> bool:
    warnings.warn(message, FemsetsWarning, stacklevel=4)
    return False
