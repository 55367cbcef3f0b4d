import pytest

from femsets import InputError
from femsets.case import build_case
from femsets.mesh import box

STEADY = {"physics": {"kind": "poisson"}, "boundary": {"xmin": {"value": 0}}}
TIMED = STEADY | {"time": {"end": 2}, "initial": {"u": "x"}}
WAVE = {"physics": {"kind": "custom"}, "equation": {"u": {"acceleration": 1, "flux": ["u_x"]}}, "boundary": {}}


def load(document):
    return build_case(document, box([[0], [1]], [4]))


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (STEADY | {"physics": {"kind": "poisson", "source": "t"}}, r"physics.source: .*\[time\]"),
        (STEADY | {"initial": {"u": 0}}, "initial: the case is steady"),
        (STEADY | {"probe": {"a": {"at": [0], "time": 1}}}, "probe.a.time: the case is steady"),
        (STEADY | {"network": {"model": "pinnsformer"}}, "network.model: pinnsformer"),
        (TIMED | {"initial": {}}, "initial.u: missing"),
        (TIMED | {"initial": {"u": 0, "u_t": 0}}, "initial.u_t: .* no second derivative"),
        (TIMED | {"initial": {"u": "log(x - 1)"}}, "initial.u: must be finite"),
        (TIMED | WAVE, "initial.u_t: missing"),
        (TIMED | {"time": {"end": 0}}, "time.end: must be positive"),
        (TIMED | {"time": {"ends": 1}}, "time.ends: unknown key. Did you mean 'end'"),
        (TIMED | {"probe": {"a": {"at": [0], "time": 3}}}, "probe.a.time: must be between"),
        (TIMED | {"physics": {"kind": "poisson", "diffusion": "1 - t"}}, "must be positive, .* where t is 1"),
        (TIMED | {"physics": {"kind": "heat", "conductivity": 1, "density": 1}}, "physics.specific_heat: missing"),
        (TIMED | {"boundary": {"a": {"where": "x < t", "value": 0}}}, "boundary.a.where: .* t is the time"),
    ],
)
def test_refusals(document, message):
    with pytest.raises(InputError, match=message):
        load(document)


def test_inertia_fixes_the_level_and_a_probe_defaults_to_the_end():
    case = load(TIMED | {"boundary": {}, "probe": {"a": {"at": [0]}}})
    assert case.problem.start == pytest.approx([0.5])
    assert case.probes["a"].time == 2
