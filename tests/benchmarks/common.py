"""What the benchmarks share: where figures are kept, how they were measured, and Markdown."""

import json
import os
import platform
import re
import shlex
import sys
from importlib.metadata import version
from pathlib import Path
from time import perf_counter

from femsets.run.folder import write_json

ROOT = Path(__file__).resolve().parents[2]
FIGURES = ROOT / "runs" / "benchmarks"


def hardware():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    processor = model[1] if model else platform.processor() or platform.machine()
    return f"{processor}, {cores} core{'s' * (cores > 1)}, {platform.system()}, torch {version('torch')}"


def save(path, figures):
    """Keeps raw figures with the command and the hardware that gave them."""
    threads = [f"OMP_NUM_THREADS={limit}"] if (limit := os.environ.get("OMP_NUM_THREADS")) else []
    command = shlex.join([*threads, "python", f"tests/benchmarks/{Path(sys.argv[0]).name}", *sys.argv[1:]])
    path.parent.mkdir(parents=True, exist_ok=True)
    write_json(path, {"command": command, "hardware": hardware(), **figures})


def load(path):
    return json.loads(path.read_bytes()) if path.exists() else None


def provenance(records):
    return "\n\n".join(dict.fromkeys(f"`{record['command']}` on {record['hardware']}." for record in records))


def timed(work, *arguments):
    """The seconds that a call takes, and what it returns."""
    began = perf_counter()
    result = work(*arguments)
    return perf_counter() - began, result


def shared_alone(case):
    """The case's network settings, without local probes."""
    return case.network.model_copy(update={"local": False})


def table(heading, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [heading, ["---"] * len(heading), *rows])


def number(value, style=".1e"):
    return "-" if value is None else format(value, style)
