"""Poisson's equation with reaction: ∂u/∂t − div(diffusion ∇u) + reaction·u = source.

On a boundary either u = value or diffusion·∂u/∂n = flux, with n pointing outward.
"""

from sympy import Matrix

from femsets.physics.entries import Entries
from femsets.physics.kind import Expressions, Physics
from femsets.physics.symbols import ONE, ZERO, gradient, symbol
from femsets.physics.terms import Equation


def poisson(dim: int) -> Physics:
    u = symbol("u")

    def material(given: Entries) -> tuple[tuple[Equation, ...], Expressions]:
        flux = tuple(given.tensor("diffusion", 1) * Matrix(gradient("u", dim)))
        source = given.scalar("source", 0) - given.scalar("reaction", 0) * u
        return (Equation(flux, source, rate=ONE if given.end else ZERO),), {"u": u}

    def condition(given: Entries) -> tuple[Expressions, Expressions]:
        if "value" in given:
            given.alone("value")
            return {"u": given.scalar("value")}, {}
        return {}, {"u": given.scalar("flux")}

    return Physics(
        unknowns=("u",),
        groups={"u": ("u",)},
        coefficients=("diffusion", "reaction", "source"),
        boundary_keys=("value", "flux"),
        material=material,
        condition=condition,
        natural="zero flux",
        anchors="Give one of its boundaries a value, or add a reaction.",
        point_loads={"power": ("u",)},
        sample_coefficients=("diffusion = 1", "reaction = 0", "source = 1"),
        sample_conditions=("value = 0", "flux = 1  # diffusion * du/dn, with n pointing outward"),
    )
