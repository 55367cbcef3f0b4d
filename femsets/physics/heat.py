"""Heat conduction: ρ c ∂T/∂t − div(k ∇T) = source, with the heat flux q = −k ∇T. k may be a matrix.

On a boundary either T is given, or the heat that enters per unit area is

    k ∂T/∂n = heat_flux + h (T_ambient − T) + ε σ (T_ambient⁴ − T⁴).

Across a contact the heat flux is continuous, and T falls by contact_resistance · q·n.
"""

from sympy import Matrix

from femsets.errors import InputError
from femsets.physics.entries import FRACTION, NOT_NEGATIVE, POSITIVE, Entries, Range, values_at
from femsets.physics.kind import Expressions, Physics
from femsets.physics.periodic import facet_centres
from femsets.physics.problem import Problem
from femsets.physics.symbols import AXES, ZERO, Real, gradient, symbol
from femsets.physics.terms import Equation
from femsets.physics.totals import evenly

STEFAN_BOLTZMANN = 5.670374419e-8  # W / (m² K⁴)
KELVIN = Range("in kelvin, so zero or positive", NOT_NEGATIVE.holds)


def heat(dim: int) -> Physics:
    name = "temperature"
    temperature = symbol(name)
    heat_flux = tuple(f"heat_flux_{axis}" for axis in AXES[:dim])

    def material(given: Entries) -> tuple[tuple[Equation, ...], Expressions]:
        flux = tuple(given.tensor("conductivity", uses=(name,)) * Matrix(gradient(name, dim)))
        source = given.scalar("source", 0, uses=(name,)) + evenly(given, "power")
        density, specific_heat = (
            given.scalar(key, within=POSITIVE, uses=(name,)) if given.end or key in given else ZERO
            for key in ("density", "specific_heat")
        )
        fields = {name: temperature} | {field: -part for field, part in zip(heat_flux, flux, strict=True)}
        return (Equation(flux, source, rate=density * specific_heat),), fields

    def condition(given: Entries) -> tuple[Expressions, Expressions]:
        if name in given:
            given.alone(name)
            return {name: given.scalar(name)}, {}
        inflow = given.scalar("heat_flux", 0, uses=(name,)) + evenly(given, "power")
        if "convection" in given:
            fluid = given.inner("convection", ("coefficient", "ambient"))
            # Real keeps each difference in one term, so that the balance can tell a film from a given flux.
            inflow += fluid.scalar("coefficient", within=NOT_NEGATIVE, uses=(name,)) * Real(
                fluid.scalar("ambient") - temperature
            )
        if "radiation" in given:
            surroundings = given.inner("radiation", ("emissivity", "ambient"))
            emissivity = surroundings.scalar("emissivity", within=FRACTION, uses=(name,))
            ambient = surroundings.scalar("ambient", within=KELVIN)
            inflow += emissivity * STEFAN_BOLTZMANN * Real(ambient**4 - temperature**4)
        return {}, {name: inflow}

    return Physics(
        unknowns=(name,),
        groups={name: (name,), "heat_flux": heat_flux},
        coefficients=("conductivity", "source", "power", "density", "specific_heat"),
        boundary_keys=(name, "heat_flux", "power", "convection", "radiation", "contact_resistance"),
        material=material,
        condition=condition,
        natural="insulated (zero flux)",
        anchors="Give one of its boundaries a temperature, convection or radiation.",
        sample_coefficients=("conductivity = 1", "source = 0  # heat per unit volume"),
        sample_conditions=(
            "temperature = 20",
            "power = 15  # inward, the total",
            "heat_flux = 1000  # inward, per unit area",
            "convection = { coefficient = 10, ambient = 20 }",
            "radiation = { emissivity = 0.8, ambient = 293 }  # needs SI units and kelvin throughout",
        ),
        outflows={"heat_flow": name},
        point_loads={"power": (name,)},
        finish=_require_kelvin,
    )


def _require_kelvin(problem: Problem) -> Problem:
    """Refuses a negative temperature in a case with radiation, where T⁴ would hide that it is in Celsius."""
    mesh, name = problem.mesh, "temperature"
    if any(flux.has(symbol(name) ** 4) for c in problem.conditions for flux in c.fluxes.values()):
        given = [
            (f"boundary.{c.name}", c.values[name], facet_centres(mesh, c.facets))
            for c in problem.conditions
            if name in c.values
        ]
        given += [("initial", value, mesh.centroids) for value in problem.initial.values()]
        for key, value, points in given:
            if (least := values_at(value, points, problem.parameters).min()) < 0:
                raise InputError(
                    f"{key}.{name}: is {least:g}, and radiation needs every temperature in kelvin. "
                    "Add 273.15 to each that is in Celsius."
                )
    return problem
