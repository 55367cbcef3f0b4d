import re

import pytest

from femsets.errors import FemsetsWarning, InputError

CUSTOM = 'physics.kind = "custom"\n'
LAPLACE = CUSTOM + 'equation.u.flux = ["u_x", "u_y"]\n'


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_bratus_problem_with_an_unknown_that_has_no_flux(stated, solved, dim):
    text = f"""{CUSTOM}equation.u = {{ flux = {["u_x", "u_y", "u_z"][:dim]}, source = "w" }}
    equation.w.source = "exp(u) - w"
    boundary = {{ xmin.u = 0, xmax.u = 0 }}
    probe.middle.at = {[0.5] * dim}
    """
    case = stated(text, (1,) * dim, [4, 2, 2][:dim])
    assert solved(case).values["middle"] == pytest.approx(0.1405392, rel=1e-3)


def test_a_boundary_flux_may_use_the_unknowns_and_the_normal(stated, solved):
    text = LAPLACE + 'boundary = { xmin.u = 0, xmax.flux_u = "n_x * (6 - u^2)" }\nexact.u = "2 * x"'
    assert solved(stated(text)).errors["u"] < 1e-8


def test_an_unknown_that_is_zero_beside_another_has_no_error(stated, solved):
    text = f"""{LAPLACE}equation.v = {{ flux = ["v_x", "v_y"], source = "u - 0.3 * x" }}
    boundary = {{ xmin = {{ u = 0, v = 0 }}, xmax.u = 0.3 }}
    """
    assert solved(stated(text)).reference.estimated_error < 1e-9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CUSTOM, "equation: missing"),
        (LAPLACE.replace("custom", "poisson"), "'poisson' has its own equations"),
        *((LAPLACE + f"equation.{name}.source = 'u'", "Rename") for name in ("u_x", "u_t", "flux_u", "n", "x", "sin")),
        (LAPLACE + "equation.'a b'.source = 'u'", "not a name"),
        (LAPLACE + "parameters.u_y = 1", "parameters.u_y: 'u_y' already has a meaning"),
        (LAPLACE + "equation.v.source = 1", "equation.v: no unknown appears"),
        (LAPLACE + "equation.u.sorce = 1", "Did you mean 'source'"),
        (CUSTOM + "equation.u.flux = 'u_x'", "one entry per axis"),
        (LAPLACE + "boundary.xmin = { u = 0, flux_u = 1 }", "Keep one"),
        (LAPLACE + "equation.v.source = 'u - v'\nboundary.xmin.flux_v = 1", "equation.v has no flux"),
        (LAPLACE, "nothing fixes 'u'"),
    ],
)
def test_bad_input_is_refused(stated, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        stated(text)


def evolving(terms):
    speed = "\ninitial.u_t = 0" if "acceleration" in terms else ""
    return f"{CUSTOM}equation.u = {{ {terms} }}\nboundary.xmin.u = 0\ntime.end = 1\ninitial.u = 'x'{speed}"


@pytest.mark.parametrize(
    ("terms", "key"),
    [
        ("rate = -1, flux = ['u_x']", "rate"),
        ("rate = 1, flux = ['(x - 0.5) * u_x']", "rate"),
        ("acceleration = -1, rate = 1, flux = ['u_x']", "acceleration"),
    ],
)
def test_an_ill_posed_sign_is_warned_of(stated, terms, key):
    with pytest.warns(FemsetsWarning, match=f"equation.u.{key}: its sign is opposite"):
        stated(evolving(terms), (1,))


@pytest.mark.parametrize(
    "terms",
    ["rate = -1, flux = ['-u_x']", "rate = -1, source = 'u'", "acceleration = 1, rate = -0.1, flux = ['u_x']"],
)
def test_a_sound_negative_sign_passes(stated, recwarn, terms):
    stated(evolving(terms), (1,))
    assert not recwarn
