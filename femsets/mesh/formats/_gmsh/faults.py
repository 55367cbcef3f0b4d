"""Which faces Gmsh fails on, and what it takes to draw them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from .common import Entity, Request, errors

_SAMPLES = 25
"""Points on each curve of the outline."""


def save_outline(gmsh: Any, request: Request, numbers: dict[Entity, int]) -> None:
    """Write outline.json: by each face's number, points (curves, samples, 3) on its edges, in the file's unit."""
    model, lines = gmsh.model, {}
    for curve in model.getEntities(1):
        with suppress(Exception):  # A degenerate edge has no curve.
            (low,), (high,) = model.getParametrizationBounds(*curve)
            points = model.getValue(*curve, np.linspace(low, high, _SAMPLES)).reshape(-1, 3)
            lines[curve] = (points / request.millimetres).tolist()
    edges = {face: model.getBoundary([face], False, False) for face in model.getEntities(2)}
    request.save("outline", {numbers[face]: [lines[c] for c in edges[face] if c in lines] for face in edges})


def suspects(gmsh: Any) -> list[Entity]:
    """After a failure: the faces that Gmsh names, or whose curves or nodes it names, or else those without cells."""
    model, faces = gmsh.model, gmsh.model.getEntities(2)
    named = set(model.mesh.getLastEntityError())
    for kind, tag in re.findall(r"\b(curve|surface) (\d+)", " ".join(errors(gmsh)).lower()):
        named.add((1 if kind == "curve" else 2, int(tag)))
    for curve in named.intersection(model.getEntities(1)):
        named.update((2, tag) for tag in model.getAdjacencies(*curve)[0])
    return (
        [face for face in faces if face in named]
        or _holding(gmsh, model.mesh.getLastNodeError(), 1)
        or [face for face in faces if not len(model.mesh.getElementTypes(*face))]
    )


def leave_if_spoilt(error: Exception) -> None:
    """Once Gmsh has raised its plain Exception, it may mesh nothing more. Leaving hands over to a fresh worker."""
    if type(error) is Exception:
        raise SystemExit(1)


def tangles(gmsh: Any) -> tuple[float, list[Entity]]:
    """The share of the cells that are tangled, and the faces on which those have a side."""
    dim, mesh = gmsh.model.getDimension(), gmsh.model.mesh
    _, (tags, *_), (nodes, *_) = mesh.getElements(dim)
    tangled = mesh.getElementQualities(tags, "minSJ") <= 0 if dim > 1 else np.zeros(len(tags), dtype=bool)
    return float(tangled.mean()), _holding(gmsh, nodes.reshape(len(tags), -1)[tangled], 6)


def blame(gmsh: Any, request: Request, numbers: dict[Entity, int], cause: str, faces: Iterable[Entity]) -> None:
    """Write faults.json: the `cause`, and the triangles (n, 3, 3) of the `faces` by number. Naming none erases none."""
    found = {}
    for face in faces:
        corners = gmsh.model.mesh.getElementsByType(2, face[1])[1]
        points = np.reshape([gmsh.model.mesh.getNode(node)[0] for node in corners], (-1, 3, 3))
        found[numbers[face]] = (points / request.millimetres).tolist()
    if found or not request.load("faults"):
        request.save("faults", {"cause": cause, "faces": found})


def _holding(gmsh: Any, nodes: Any, least: int) -> list[Entity]:
    """The faces that have an element with at least so many of the `nodes`."""
    found = []
    for face in gmsh.model.getEntities(2) if len(nodes) else ():
        for tags, own in zip(*gmsh.model.mesh.getElements(*face)[1:], strict=True):
            if (np.isin(own, nodes).reshape(len(tags), -1).sum(axis=1) >= least).any():
                found.append(face)
    return found
