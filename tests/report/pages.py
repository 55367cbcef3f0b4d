"""Writing a page from formulas, and reading it in headless Chromium."""

from contextlib import contextmanager

import numpy as np

from femsets.case import build_case
from femsets.mesh import box
from femsets.report.page import write_page
from femsets.validation import compare, probe_values, verdict

HOSTILE = "</script><img src=x onerror=alert(1)><!-- {{x}} {% y %} $x ${x} &amp; \"'"
SOLVER = {"seconds": 1.0, "estimated_error": 1e-6}
NETWORK = {**SOLVER, "model": "setpinn", "parameters": 10, "steps": 20, "stopped": "interrupted"}
HISTORY = [{"step": 0, "loss": 5.0}, {"step": 10, "loss": None}, {"step": 20, "loss": 1e-3}]


def heat_case(dim, count=3, **tables):
    document = {
        "physics": {"kind": "heat", "conductivity": 1, "density": 1, "specific_heat": 1},
        "boundary": {"xmin": {"temperature": 0}},
    }
    return build_case(document | tables, box([[0] * dim, [1] * dim], [count] * dim))


def ramp(offset=0.0):
    """The temperature 100 x + offset + t."""

    def field(sites, time=None):
        gradients = np.zeros((len(sites), 1, sites.points.shape[1])) + 100 * np.eye(1, sites.points.shape[1])
        return (100 * sites.points[:, 0] + offset + (0 if time is None else time))[:, None], gradients

    return field


def write(path, case, network, fem, estimates=None, **extra):
    found = compare(case.problem, network, fem)
    summary = {
        "verdict": verdict(case.problem, found, case.tolerance, fem and 1e-6),
        "title": case.title,
        "tolerance": case.tolerance,
        "network": network and NETWORK,
        "fem": fem and {**SOLVER, "dofs": 10},
        "errors": found.errors,
        "probes": probe_values(case, network, fem),
    }
    solutions = {"network": network, "fem": fem}
    write_page(path, case, summary | extra, solutions, found.cell_errors, estimates or {}, HISTORY if network else [])
    return path


@contextmanager
def opened(browser, path, width=1040, **options):
    """The page, which must log nothing, raise nothing and ask for nothing but itself."""
    page = browser.new_page(viewport={"width": width, "height": 900}, offline=True, **options)
    events = []
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error.stack))
    page.on("request", lambda request: events.append(request.url))
    page.goto(path.as_uri())
    yield page
    page.close()
    assert events == [path.as_uri()]


def pictures(page):
    """For each panel, once it is drawn, its number of colours and a digest of its pixels."""
    page.wait_for_selector("body[aria-busy=false]")
    return page.evaluate("""Object.fromEntries([...document.querySelectorAll("canvas[data-kind]")].map((canvas) => {
        const image = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const pixels = new Int32Array(image.data.buffer);
        return [canvas.dataset.kind, [new Set(pixels).size, pixels.reduce((sum, pixel) => (31 * sum + pixel) | 0)]];
    }))""")


def changed(before, after):
    return {kind for kind in before if before[kind] != after[kind]}


def hovered(page, kind="fem"):
    pictures(page)
    page.mouse.move(0, 0)
    page.hover(f"canvas[data-kind={kind}]")
    tip = dict(zip(*(page.locator(f"#tip {tag}").all_text_contents() for tag in ("dt", "dd")), strict=True))
    return tip | {"at": [float(part) for part in tip["at"].strip("()").split(",")]}
