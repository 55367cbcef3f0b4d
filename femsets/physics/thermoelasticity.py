"""Heat conduction, and the stress that it causes: the equations of `heat`, and of `elasticity` at that temperature.

The deformation does not act back on the temperature. In time, the solid is in equilibrium at every instant, since
heat spreads far more slowly than sound.
"""

from dataclasses import replace

from femsets.errors import InputError
from femsets.physics.elasticity import elasticity, solid
from femsets.physics.entries import Entries
from femsets.physics.heat import heat
from femsets.physics.kind import Expressions, Physics
from femsets.physics.symbols import ZERO, symbol
from femsets.physics.terms import Equation


def thermoelasticity(dim: int) -> Physics:
    if dim == 1:
        raise InputError("physics.kind: thermoelasticity needs a 2D or 3D mesh.")
    thermal, elastic = heat(dim), elasticity(dim)

    def material(given: Entries) -> tuple[tuple[Equation, ...], Expressions]:
        (conduction, heat_fields), (balance, fields) = (
            thermal.material(given),
            solid(given, symbol("temperature"), ZERO),
        )
        return (*conduction, *balance), heat_fields | fields

    def condition(given: Entries) -> tuple[Expressions, Expressions]:
        values: Expressions = {}
        fluxes: Expressions = {}
        for part in thermal, elastic:
            if own := {key: value for key, value in given.table.items() if key in part.boundary_keys}:
                found = part.condition(replace(given, table=own))
                values, fluxes = values | found[0], fluxes | found[1]
        return values, fluxes

    coefficients = dict.fromkeys((*thermal.coefficients, *elastic.coefficients))
    return Physics(
        unknowns=(*thermal.unknowns, *elastic.unknowns),
        groups={"temperature": thermal.unknowns, "displacement": elastic.unknowns, **thermal.groups, **elastic.groups},
        coefficients=tuple(key for key in coefficients if key != "temperature"),
        boundary_keys=(*thermal.boundary_keys, *elastic.boundary_keys),
        material=material,
        condition=condition,
        natural="insulated and free",
        anchors=thermal.anchors,
        sample_coefficients=(
            *thermal.sample_coefficients,
            *elastic.sample_coefficients,
            "thermal_expansion = 12e-6",
            "reference_temperature = 20  # at which the part is free of stress",
        ),
        sample_conditions=(
            f"{thermal.sample_conditions[0]}\n{elastic.sample_conditions[0]}",
            *thermal.sample_conditions[1:],
            *elastic.sample_conditions[1:],
        ),
        outflows={**thermal.outflows, **elastic.outflows},
        point_loads={**thermal.point_loads, **elastic.point_loads},
        finish=lambda problem: elastic.finish(thermal.finish(problem)),
    )
