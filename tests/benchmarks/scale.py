"""How cost and accuracy follow the mesh: a step at 1 and 100 times the cells, growth, and a million tetrahedra.

The 3D part is a stepped block in a Gmsh file, with its vertices moved at random and all its numbering shuffled.
Times are this process's processor time on one thread, except in the whole run, which uses the clock and every core.
"""

import resource
import sys
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
import torch
from common import FIGURES, ROOT, load, number, provenance, save, shared_alone, table, timed
from threadpoolctl import threadpool_limits

import femsets
from femsets.fem import solve_fem
from femsets.mesh import Mesh, box, cell_quadrature, read_mesh, write_mesh
from femsets.training import train
from femsets.validation import sample

CASE = """
[mesh]
file = "{mesh}"
[physics]
kind = "heat"
conductivity = 10
[boundary.hot]
temperature = 100
[boundary.cold]
heat_flux = -50
[boundary.skin]
convection = {{ coefficient = 5, ambient = 20 }}
"""


def main():
    parts = {"steps": steps, "growth": growth, "million": million}
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--steps", type=int, default=60, help="of each training in `steps`")
    parser.add_argument("--seeds", type=int, default=1, help="of each training in `steps`")
    parser.add_argument("--seconds", type=float, default=60, help="of the training in `million`")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    with TemporaryDirectory() as folder:
        for name in arguments.parts or parts:
            heading, *rows = parts[name](Path(folder), arguments)
            save(path := FIGURES / f"scale-{name}.json", {"heading": heading, "rows": rows})
            print(table(heading, rows), provenance([load(path)]), sep="\n\n", end="\n\n", flush=True)


def block(folder, divisions):
    """A case file for the block, whose mesh has 9 divisions³ tetrahedra."""
    path = folder / f"block-{divisions}.toml"
    if path.exists():
        return path
    rng, whole = np.random.default_rng(0), box([[0, 0, 0], [2, 1, 1]], [2 * divisions, divisions, divisions])
    kept = rng.permutation(whole.cells[(whole.centroids[:, 0] < 1) | (whole.centroids[:, 2] < 0.5)])
    used, cells = np.unique(kept, return_inverse=True)
    order = rng.permutation(len(used))
    plain = Mesh(whole.points[used[order]], np.argsort(order)[cells.reshape(kept.shape)])
    skin = plain.facets[plain.exterior]
    moves = rng.uniform(-0.12, 0.12, plain.points.shape) / divisions
    moves[skin] = 0
    x = plain.points[skin, 0].mean(axis=1)
    sides = {"hot": x < 1e-9, "cold": x > 2 - 1e-9, "skin": abs(x - 1) < 1 - 1e-9}
    boundaries = {name: plain.exterior[chosen] for name, chosen in sides.items()}
    mesh = Mesh(plain.points + moves, plain.cells, regions={"steel": np.arange(len(kept))}, boundaries=boundaries)
    write_mesh(mesh, path.with_suffix(".msh"))
    path.write_text(CASE.format(mesh=path.with_suffix(".msh").name))
    return path


def on_one_thread(work, *arguments):
    """The processor time that a call takes, and what it returns."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    with threadpool_limits(1):
        began = process_time()
        result = work(*arguments)
        seconds = process_time() - began
    torch.set_num_threads(threads)
    return seconds, result


def trained(case, count, seed=0):
    settings = case.training.model_copy(update={"steps": count, "seconds": 1e6, "seed": seed})
    return train(case.problem, shared_alone(case), settings, progress=False)


def steps(folder, arguments):
    """Both networks of a pair are scored at the same points, against one reference on the coarse mesh refined."""
    plate = femsets.load_case(path := ROOT / "cases/perforated-plate.toml")
    size = float(np.sqrt(np.mean(plate.mesh.sizes**2))) / 10
    pairs = {
        "perforated-plate": (plate, femsets.load_case(path, {"mesh.size": size})),
        "block": tuple(femsets.load_case(block(folder, divisions)) for divisions in (6, 28)),
    }
    yield ["Case", "Cells", "Set-up, s", "Step, ms", "Ratio", f"Error after {arguments.steps} steps", "Ratio"]
    for name, cases in pairs.items():
        rule, unknown = cell_quadrature(cases[0].mesh, 4), cases[0].problem.unknowns[0]
        truth = solve_fem(cases[0].problem).field(rule.sites)[0][:, 0]
        variance = np.cov(truth, aweights=rule.weights, ddof=0)
        figures = []
        for case in cases:
            runs = []
            for seed in range(arguments.seeds):
                seconds, run = on_one_thread(trained, case, arguments.steps, seed)
                # The history is by the clock, so it gives only the set-up's share of the processor time.
                setup = seconds * run.history[0]["seconds"] / run.seconds
                misses = sample(case.problem, run.field, rule.sites.points)[unknown] - truth
                error = np.sqrt(np.average(misses**2, weights=rule.weights) / variance)
                runs.append((setup, 1000 * (seconds - setup) / run.steps, error))
            figures.append(np.median(runs, axis=0))
            (setup, step, error), ratios = figures[-1], figures[-1] / figures[0]
            cells = f"{len(case.mesh.cells):,}"
            yield [name, cells, f"{setup:.1f}", f"{step:.0f}", f"{ratios[1]:.2f}", number(error), f"{ratios[2]:.2f}"]


def growth(folder, _):
    """One point is located and predicted for each cell, so a constant time per cell is linear growth."""
    yield ["Cells", *(f"{stage}, µs per cell" for stage in ("Read", "Locate", "Predict"))]
    network = trained(femsets.load_case(block(folder, 6)), 1).field
    for divisions in (12, 20, 32):
        reading, mesh = on_one_thread(read_mesh, block(folder, divisions).with_suffix(".msh"))
        case = femsets.load_case(block(folder, divisions))
        locating, sites = on_one_thread(case.mesh.locate, mesh.centroids)
        field = type(network)(case.problem, network.shape, network.units, network.network)
        predicting, _ = on_one_thread(field, sites)
        count = len(mesh.cells)
        yield [f"{count:,}", *(f"{1e6 * seconds / count:.1f}" for seconds in (reading, locating, predicting))]


def million(folder, arguments):
    # Each in a fresh process, so that the peak memory is the run's own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        path = pool.submit(block, folder, 50).result()
        return pool.submit(whole_run, path, arguments.seconds).result()


def whole_run(path, seconds):
    reading, case = timed(femsets.load_case, path)
    solving, result = timed(partial(femsets.solve, seconds=seconds, progress=False), case)
    saving, _ = timed(result.save, path.with_suffix(""))
    network, fem, setup = result.summary["network"], result.summary["fem"], result._history[0]["seconds"]
    error = result.summary["errors"]["temperature"]["relative_to_spread"]
    cells, verdict, points = len(case.mesh.cells), result.verdict, case.mesh.centroids[:100_000]
    del case, result
    loading, result = timed(femsets.load_result, path.with_suffix(""))
    predicting, _ = timed(result.network, points)
    unit = 1e9 if sys.platform == "darwin" else 1e9 / 1024
    own, picture = (
        resource.getrusage(who).ru_maxrss / unit for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    reference = f"P{fem['degree']}, {fem['dofs']:,} unknowns, estimated error {number(fem['estimated_error'])}"
    stages = [
        ("Read and check", reading, f"{cells:,} tetrahedra"),
        ("FEM", fem["seconds"], reference),
        ("Set-up of training", setup, ""),
        ("Steps", network["seconds"] - setup, f"{network['steps']:,} steps"),
        ("Compare", solving - fem["seconds"] - network["seconds"], f"error {number(error)}, {verdict}"),
        ("Save, with the picture", saving, ""),
        ("`load_result`", loading, ""),
        ("Predict", predicting, f"{len(points):,} points"),
    ]
    stages.append(("All", sum(stage[1] for stage in stages), f"peak {own:.1f} GB; renderer ≤ {picture:.1f} GB"))
    return [["Stage", "Seconds", "Outcome"], *([name, f"{time:.1f}", outcome] for name, time, outcome in stages)]


if __name__ == "__main__":
    main()
