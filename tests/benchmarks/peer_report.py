"""The tables and the plot of peer.py. A curve is a list of [seconds, error]."""

import math

import numpy as np
from common import number, provenance, table
from matplotlib.figure import Figure

NETWORK, DEFAULTS, FEM = "femsets-network", "femsets", "scikit-fem"
PEERS = ("DeepXDE", "ScimBa")
SIDES = {NETWORK: "tab:blue", DEFAULTS: "tab:purple", "DeepXDE": "tab:orange", "ScimBa": "tab:red", FEM: "tab:green"}
LABELS = {NETWORK: "femsets, shared network alone", DEFAULTS: "femsets, defaults (with sparse solves)"}
CAPTION = """Errors are relative L2 errors of the worst group of unknowns, at the same quadrature points, against the
exact solution or refined FEM. Times are processor times on one thread. They include the set-up, and leave out imports,
scoring and meshing. A peer is credited with its least error until then in any of its runs, as if they ran side by side,
and femsets with the error of its answer at that moment. Local probes owe their accuracy to a sparse solve."""


def least(run):
    return min((error for _, error in run["curve"]), default=math.inf)


def records(run):
    """The points at which a peer betters its least error so far, over its full run and its trials."""
    found = []
    for moment, error in sorted(point for each in [run, *run["sweep"]] for point in each["curve"]):
        if not found or error < found[-1][1]:
            found.append([moment, error])
    return found


def ratios(ours, theirs):
    """Both sides within the shorter budget. The peer's time is when it first had its least error."""
    budget = min(ours["seconds"], theirs["seconds"])
    mine, best = ([point for point in curve if point[0] <= budget] for curve in (ours["curve"], records(theirs)))
    if not (mine and best):
        return [f"{budget:g} s", *"-----"]
    (when, target), final = best[-1], mine[-1][1]
    if reached := next((moment for moment, error in mine if error <= target), None):
        sooner = [f"{reached:.1f} s", times(when / reached)]
    else:
        passed = next(moment for moment, error in best if error <= min(error for _, error in mine))
        sooner = ["never", f"the peer has femsets's least in {passed:.1f} s"]
    return [f"{budget:g} s", f"{target:.1e} at {when:.1f} s", *sooner, number(final), times(target / final)]


def times(ratio):
    return f"{ratio:,.0f}×" if 10 <= ratio < 1e6 else f"{ratio:.2g}×"


def described(settings):
    return ", ".join(f"{key} {value}" for key, value in settings.items())


def report(cases):
    verdicts, runs, sweeps, solves = [], [], [], []
    for name, sides in cases.items():
        pairs = [(ours, peer) for ours in LABELS for peer in PEERS if ours in sides and peer in sides]
        verdicts += [[name, ours, peer, *ratios(sides[ours], sides[peer])] for ours, peer in pairs]
        for side, run in sides.items():
            if side == FEM:
                solves += [
                    [name, f"P{s['degree']}", f"{s['dofs']:,}", f"{s['seconds']:.2f} s", number(s["error"])]
                    for s in run["solves"]
                ]
                continue
            if side in PEERS:
                error, notes = least(run), f"{run['version']}, {described(run['settings'])}"
                sweeps += [
                    [name, side, described(trial["settings"]), f"{run['sweep_seconds']:g} s", number(least(trial))]
                    for trial in run["sweep"]
                ]
            else:
                error = run["curve"][-1][1]
                notes = f"{run['rounds']} rounds of local probes, {run['stopped']}, {run['meshing']:.1f} s to load"
            sizes = [f"{run[key]:,}" for key in ("parameters", "steps")]
            runs.append([name, side, *sizes, f"{run['curve'][-1][0]:.1f} s", number(error), run["reference"], notes])
    heading = ["Case", "Ours", "Peer", "Budget", "Peer's least error", "femsets reaches it", "Sooner by"]
    tables = [
        ([*heading, "femsets's error", "More accurate by"], verdicts),
        (["Case", "Side", "Parameters", "Steps", "Time", "Error", "Against", "Notes"], runs),
        (["Case", "Peer", "Trial", "Time", "Least error"], sweeps),
        (["Case", FEM, "Unknowns", "Time", "Error"], solves),
    ]
    measured = [run for sides in cases.values() for run in sides.values()]
    return "\n\n".join([*(table(*each) for each in tables if each[1]), CAPTION, provenance(measured)])


def lines_of(side, run):
    """The (label, curve, style) of each of a side's lines."""
    if side in PEERS:
        curve = records(run)
        return [(f"{side}, least so far", [*curve, [run["seconds"], curve[-1][1]]], {"drawstyle": "steps-post"})]
    if side != FEM:
        return [(LABELS[side], run["curve"], {"drawstyle": "steps-post", "marker": "o", "markevery": [-1]})]
    return [
        (
            f"{FEM}, P{degree} on finer and finer meshes",
            [[s["seconds"], s["error"]] for s in run["solves"] if s["degree"] == degree],
            style,
        )
        for degree, style in {2: {"marker": "o", "linestyle": ":"}, 3: {"marker": "s"}}.items()
    ]


def draw(cases, path):
    figure = Figure(figsize=(max(3.7 * len(cases), 9), 4.2), layout="constrained")
    panels, lines = figure.subplots(1, len(cases), sharex=True, squeeze=False)[0], {}
    for axes, (name, sides) in zip(panels, cases.items(), strict=True):
        for side, run in sides.items():
            for label, curve, style in lines_of(side, run):
                (lines[label],) = axes.loglog(*np.transpose(curve), color=SIDES[side], markersize=4, **style)
        axes.set(title=name, xlabel="processor seconds, one thread")
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("relative L2 error")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=3, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=120)
