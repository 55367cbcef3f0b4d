"""The loss around trained weights, along the two leading eigenvectors of its Hessian."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from femsets.errors import SolverError
from femsets.studies.comparison import finished, parse_methods
from femsets.studies.energy import gradient_of
from femsets.studies.findings import Findings, Row
from femsets.studies.plan import Plan
from femsets.studies.runner import Outcome
from femsets.studies.trial import require_plain
from femsets.training.build import prepare
from femsets.training.residuals.blocks import residual_of
from femsets.training.residuals.loss import Checker

OFFSETS = np.linspace(-0.5, 0.5, 15)
_STEP = 1e-5
_CAPTION = (
    "The training loss on one fixed sample, with the two largest eigenvalues of its Hessian.\n"
    f"steepest: the largest slope within {OFFSETS[-1]} of the trained weights along the two eigenvectors."
)


def leading_directions(
    gradient: Callable[[np.ndarray], np.ndarray], weights: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian's two largest eigenvalues `(2,)` and unit eigenvectors `(2, weights)`, by Lanczos iteration.

    The jets' adjoint cannot be differentiated again, so a product with the Hessian is a difference of gradients.
    """

    def product(vector: np.ndarray) -> np.ndarray:
        step = _STEP / np.linalg.norm(vector)
        return (gradient(weights + step * vector) - gradient(weights - step * vector)) / (2 * step)

    hessian = LinearOperator((len(weights),) * 2, product, dtype=float)
    try:
        values, vectors = eigsh(hessian, 2, which="LA", v0=rng.normal(size=len(weights)), tol=1e-4, maxiter=30)
    except ArpackError as error:
        raise SolverError(f"The Hessian's leading directions were not found ({error}). Try another seed.") from None
    return values[::-1], vectors.T[::-1]


def landscape_study(plan: Plan, path: Path) -> Findings:
    require_plain(plan.load(path), path, pointwise=False)
    outcomes = plan.runner.run(plan.trials([path], parse_methods("setpinn,pinn")), fem=False)
    rows: list[Row] = []
    grid: list[Row] = []
    surfaces: dict[str, np.ndarray] = {}
    for outcome in finished(outcomes):
        trial, (values, losses) = outcome.trial, _surface(outcome)
        labels: Row = {"case": trial.name, "method": trial.method, "seed": trial.seed}
        figures = {
            "loss": losses[len(OFFSETS) // 2, len(OFFSETS) // 2],
            "eigenvalue_1": values[0],
            "eigenvalue_2": values[1],
            "steepest": np.hypot(*np.gradient(losses, OFFSETS, OFFSETS)).max(),
        }
        rows.append({**labels, **figures})
        for (i, j), loss in np.ndenumerate(losses):
            grid.append(
                {**labels, "first": round(float(OFFSETS[i]), 9), "second": round(float(OFFSETS[j]), 9), "loss": loss}
            )
        surfaces.setdefault(trial.method, losses)
    return Findings(rows, _CAPTION, partial(_draw, surfaces), outcomes, {"grid": grid})


def _surface(outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """The two eigenvalues, and the loss `(first offset, second offset)`."""
    case, rng = outcome.trial.case, np.random.default_rng(outcome.trial.seed)
    loss = prepare(case.problem, case.network, case.training.under(case.network), rng)
    field = loss.field
    field.network.load_state_dict(outcome.network().network.state_dict())
    rows, centre = loss.draw(rng, Checker(loss, rng)()), field.weights().cpu().numpy()

    def at(weights: np.ndarray) -> torch.Tensor:
        field.assign(field.tensor(weights))
        return residual_of(rows).square().sum()

    values, (first, second) = leading_directions(lambda weights: gradient_of(at(weights), field), centre, rng)
    with torch.no_grad():
        return values, np.array([[float(at(centre + a * first + b * second)) for b in OFFSETS] for a in OFFSETS])


def _draw(surfaces: Mapping[str, np.ndarray], figure: Figure) -> None:
    figure.set_size_inches(9, 4.2)
    top = max((float(np.nan_to_num(losses, posinf=0).max()) for losses in surfaces.values()), default=0)
    for index, (method, losses) in enumerate(surfaces.items(), 1):
        axes = figure.add_subplot(1, len(surfaces), index, projection="3d")
        axes.plot_surface(*np.meshgrid(OFFSETS, OFFSETS, indexing="ij"), losses, cmap="viridis", vmin=0, vmax=top)
        axes.set(title=method, xlabel="first direction", ylabel="second direction", zlabel="loss", zlim=(0, top))
        axes.set_box_aspect(None, zoom=0.85)
