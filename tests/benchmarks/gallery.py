"""Train the bundled cases with default settings, and write the gallery page from what was measured.

Each case's figures are kept beside its picture, and the page is made from all of them. So cases can be measured
in several invocations, each with its own share of their time budgets.
"""

import json
import re
import sys
from argparse import ArgumentParser
from collections import Counter
from dataclasses import replace
from math import inf, isfinite
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from common import ROOT, hardware, number, table
from PIL import Image

from femsets.case import format_values
from femsets.cli._trials import count
from femsets.errors import InputError, SolverError, suggest
from femsets.run import bundled_cases
from femsets.run.folder import PICTURE, write_json
from femsets.studies import Plan, Runner
from femsets.studies.store import stored_record
from femsets.studies.trial import measure_of
from femsets.training.schedule import DEFAULT_SECONDS

SEEDS = 3
PICTURE_BYTES = 110_000
MEASURES = {
    "relative_to_spread": "Over the spread",
    "network_vs_fem": "Against FEM",
    "network_vs_exact": "Against exact",
}
MISFITS = {"network": "RMS misfit", "network_over_noise": "Over the noise", "fem_over_noise": "FEM's, over the noise"}
INTRODUCTION = """# Gallery

The bundled cases, each trained with default settings from seeds 0 to 2. Figures are medians over the seeds unless
they say otherwise. `make gallery` measures them and writes this page; `femsets example NAME` copies a case out.

- **Training** is the time that one seed took, then the case's own time budget, and the cores that it had.
- **Over the spread** is the RMS difference from FEM over the spread of the FEM solution.
  [The verdict](verdict.md) starts from it.
- **Relative L2** is against the exact solution where the case has one, and otherwise against FEM.
- With several unknowns, the summary shows the worst. **FEM** gives its time and its estimate of its own error.
- Over ranges, a seed's errors are those of its worst checked design. Probes and the picture are for the middle.
- **Memory** is the largest peak of any one process: FEM, or a seed's training and scoring.
"""


def main(argv=None):
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="bundled cases (default: all)")
    parser.add_argument("--share", type=float, default=1.0, help="the share of each case's time budget (default: 1)")
    parser.add_argument("--jobs", type=count, default=1, help="trainings at once; they divide the cores")
    parser.add_argument("--out", type=Path, default=ROOT / "runs" / "gallery", help="for trials and seed 0's runs")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs", help="for gallery.md and gallery/")
    parser.add_argument("--page-only", action="store_true", help="write the page from the figures already measured")
    arguments = parser.parse_args(argv)
    cases = bundled_cases()
    for name in set(arguments.names) - set(cases):
        parser.error(f"there is no bundled case '{name}'. {suggest(name, cases)}")
    if not 0 < arguments.share < inf:
        parser.error("--share must be a positive number")

    plan = Plan(Runner(arguments.out, arguments.jobs), SEEDS)
    chosen = {} if arguments.page_only else {name: cases[name] for name in arguments.names or cases}
    complete = measure(plan, chosen, arguments.share, arguments.docs / "gallery")
    write_page(arguments.docs, cases)
    print(f"Wrote {arguments.docs / 'gallery.md'}")
    return 0 if complete else 1


def measure(plan, cases, share, folder):
    """Writes the figures and the picture of each case in `folder`. Returns whether every seed of all finished."""
    trials, budgets = [], {}
    for name, path in cases.items():
        budgets[name] = plan.load(path).training.seconds or DEFAULT_SECONDS
        method = {"default": [f"training.seconds={budgets[name] * share}"]}
        trials += [replace(trial, name=name) for trial in plan.trials([path], method)]
    # All cases together, so that no core waits for a case's last seed.
    outcomes = plan.runner.run(trials, fem=True)
    complete = all(outcome.status == "done" for outcome in outcomes)
    for name in cases:
        group = [outcome for outcome in outcomes if outcome.trial.name == name]
        command = f"python tests/benchmarks/gallery.py {name} --share {share:g} --jobs {plan.runner.jobs}"
        entry = {"command": command, "hardware": hardware(), "budget": budgets[name], **figures(group)}
        picture = folder / f"{name}.png"
        picture.parent.mkdir(parents=True, exist_ok=True)
        picture.unlink(missing_ok=True)
        try:
            entry["pictured"] = illustrate(plan.runner, group, picture)
        except (SolverError, OSError) as error:
            print(f"{name} has no picture: {error}", file=sys.stderr)
            complete = False
        write_json(folder / f"{name}.json", entry)
    return complete


def figures(group):
    case, done = group[0].trial.case, [outcome for outcome in group if outcome.status == "done"]
    entry = {
        "title": case.title,
        "physics": case.document["physics"]["kind"],
        "dim": case.mesh.dim,
        "transient": bool(case.problem.end),
        "cells": len(case.mesh.cells),
        "measure": measure_of(case),
        "failures": [
            f"Seed {outcome.trial.seed} did not finish. {outcome.cause}" for outcome in group if outcome.cause
        ],
    }
    if not done:
        return entry
    records = [outcome.record for outcome in done]
    # Where FEM follows the network, each seed has its own reference, or none if that solve failed.
    references = [record for outcome in done if (record := stored_record(outcome.job.reference))]

    return entry | {
        **{key: median(record["network"][key] for record in records) for key in ("seconds", "steps", "parameters")},
        "cores": records[0]["cores"],
        "spread_errors": [error for outcome in done if isfinite(error := outcome.error("relative_to_spread"))],
        "error": median(outcome.error() for outcome in done),
        "verdicts": [record["verdict"] for record in records],
        "fem": middle([reference["fem"] for reference in references]),
        "memory": max(record["memory"] or 0 for record in [*references, *records]),
        "errors": middle([{group: record["errors"][group] for group in case.problem.groups} for record in records]),
        "probes": middle([record["probes"] for record in records]),
        "data": middle([record.get("data", {}) for record in records]),
        "inferred": {outcome.trial.seed: outcome.record["inferred"] for outcome in done},
        "worst": {outcome.trial.seed: worst_design(outcome) for outcome in done if "checks" in outcome.record},
        "truth": case.truth and len(case.truth.sites),
        "incomplete": case.problem.incomplete,
    }


def worst_design(outcome):
    checks = outcome.record["checks"]
    worst = checks[outcome.record["worst"]]
    return {"parameters": worst["parameters"], "checks": len(checks), "error": outcome.error("relative_to_spread")}


def middle(values):
    """The median of numbers, or of tables of them key by key. None if any is missing."""
    if not values or None in values:
        return None
    return (
        {key: middle([v[key] for v in values]) for key in values[0]} if isinstance(values[0], dict) else median(values)
    )


def illustrate(runner, group, picture):
    """Saves the first seed's run and the median seed's picture. Returns the median seed."""
    done = [outcome for outcome in group if outcome.status == "done"]
    if not done:
        return None
    typical = sorted(done, key=lambda outcome: outcome.error())[len(done) // 2]
    run = runner.folder / "runs" / typical.trial.name
    runner.save(done[0], run)
    with TemporaryDirectory() as temporary:
        if typical is not done[0]:
            runner.save(typical, run := Path(temporary))
        shrink(run / PICTURE, picture)
    return typical.trial.seed


def shrink(source, target):
    """Writes the widest copy of a picture, with a palette, that is about PICTURE_BYTES or less."""
    with Image.open(source) as opened:
        image = opened.convert("RGB")
    for width in (1400, 1200, 1000, 850, 700):
        image.thumbnail((width, width), Image.Resampling.LANCZOS)
        # The default method spends the palette on common colours, and turns the rare ends of a colour bar grey.
        palette = image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=10)
        image.quantize(palette=palette, dither=Image.Dither.FLOYDSTEINBERG).save(target, optimize=True)
        if target.stat().st_size <= PICTURE_BYTES:
            return


def write_page(docs, names):
    files = {name: docs / "gallery" / f"{name}.json" for name in names}
    entries = {name: json.loads(file.read_bytes()) for name, file in files.items() if file.exists()}
    heading = ["Case", "Physics", "Cells", "Training", "Over the spread", "Worst seed", "Relative L2", "FEM"]
    rows = [summary_row(name, entry) for name, entry in entries.items()]
    machines = dict.fromkeys(entry["hardware"] for entry in entries.values())
    parts = [INTRODUCTION.strip(), table([*heading, "Verdicts", "Memory"], rows), f"Hardware: {'; '.join(machines)}."]
    if missing := [name for name in names if name not in entries]:
        parts.append(f"Not measured: {', '.join(missing)}.")
    for name, entry in entries.items():
        parts += section(name, entry, several_machines=len(machines) > 1)
    docs.mkdir(parents=True, exist_ok=True)
    (docs / "gallery.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def summary_row(name, entry):
    physics = f"{entry['physics']}, {entry['dim']}D" + ", in time" * entry["transient"]
    row = [f"[{name}](#{name.replace('/', '')})", physics, f"{entry['cells']:,}"]
    verdicts = Counter(entry.get("verdicts", []) + ["unfinished"] * len(entry["failures"]))
    verdicts = ", ".join(f"{times} {verdict}" for verdict, times in verdicts.items())
    if "error" not in entry:
        return [*row, *"-----", verdicts, "-"]
    spread, fem = entry["spread_errors"], entry["fem"]
    against = "truth file" if entry.get("truth") else "exact" if entry["measure"] == "network_vs_exact" else "FEM"
    return [
        *row,
        f"{entry['seconds']:.0f} s of {entry['budget']:g}, {entry['cores']} core{'s' * (entry['cores'] > 1)}",
        number(middle(spread)),
        number(max(spread, default=None)),
        f"{number(entry['error'])} ({against})",
        f"{fem['seconds']:.1f} s, {number(fem['estimated_error'])}" if fem else "-",
        verdicts,
        f"{entry['memory'] / 1e9:.2f} GB" if entry["memory"] else "-",
    ]


def section(name, entry, several_machines):
    parts = [f"## {name}", f"{text(entry['title'])}.", *map(text, entry["failures"])]
    if "error" in entry:
        parts[1] += f" {entry['parameters']:,.0f} parameters, {entry['steps']:,.0f} steps."
        if entry.get("pictured") is not None:
            parts[1] += f" The picture is of the median seed, {entry['pictured']}."
            parts.append(f"![The network, FEM and the error](gallery/{name}.png)")
        keys = [key for key in MEASURES if any(errors[key] is not None for errors in entry["errors"].values())]
        rows = [[text(group), *(number(errors[key]) for key in keys)] for group, errors in entry["errors"].items()]
        labels = MEASURES | ({"network_vs_exact": "Against the truth file"} if entry.get("truth") else {})
        parts += [table(["Error in", *(labels[key] for key in keys)], rows), *freedom(entry)]
        if rows := [probe_row(probe, values) for probe, values in entry["probes"].items()]:
            parts.append(table(["Probe or integral", "Network", "FEM", "Expected", "Network off by"], rows))
    return [*parts, f"`{entry['command']}`" + f" on {entry['hardware']}" * several_machines]


def freedom(entry):
    """What a case with data, guesses or ranges adds to its section."""
    inferred = [
        [text(name), seed, number(found["value"], ".5g"), number(found["standard_error"], ".2g")]
        for seed, values in entry.get("inferred", {}).items()
        for name, found in values.items()
    ]
    misfits = [
        [text(f"{name}: {field}"), f"{fit['count']:,.0f}", *(number(fit[key], ".3g") for key in MISFITS)]
        for name, fields in entry.get("data", {}).items()
        for field, fit in fields.items()
    ]
    designs = [
        [seed, str(worst["checks"]), text(format_values(worst["parameters"])), number(worst["error"])]
        for seed, worst in entry.get("worst", {}).items()
    ]
    tables = [
        (["Inferred", "Seed", "Value", "Standard error"], inferred),
        (["Data", "Values", *MISFITS.values()], misfits),
        (["Seed", "Designs checked", "Worst design", "Over the spread"], designs),
    ]
    parts = [table(heading, rows) for heading, rows in tables if rows]
    if entry.get("truth"):
        parts.append(f"The truth file has {entry['truth']:,} points, and serves only for scoring.")
    if entry.get("incomplete"):
        parts.append(
            "FEM takes the unknown conditions from the network. So the errors against FEM and the verdict tell "
            "whether the network meets the equations, and not whether those conditions are right."
        )
    return parts


def probe_row(name, values):
    network, target = values["network"], values["fem"] if values["expected"] is None else values["expected"]
    off = f"{100 * (network - target) / abs(target):+.2g}%" if network is not None and target else "-"
    return [text(name), *(number(values[key], ".6g") for key in ("network", "fem", "expected")), off]


def text(words):
    """Words that Markdown shows as they are."""
    return re.sub(r"([\\`*\[\]<>|#$&~]|\b_|_\b)", r"\\\1", " ".join(words.split()))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        sys.exit(f"error: {error}")
