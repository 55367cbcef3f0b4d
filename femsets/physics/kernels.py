"""The `integral` key of a custom equation: ∫ kernel(x, s, t) · of(s) ds from `from` to `to`, on a 1D mesh."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from sympy import Expr, oo

from femsets.errors import InputError
from femsets.physics.entries import Entries
from femsets.physics.problem import Problem
from femsets.physics.symbols import ALONG, symbol
from femsets.physics.terms import IntegralTerm

KEYS = ("kernel", "of", "from", "to")
POSITION = "s"


def integral_terms(equation: Entries, own: str, unknowns: tuple[str, ...]) -> tuple[IntegralTerm, ...]:
    """The terms under `integral`, a table or a list of them, in the equation of the unknown `own`."""
    if "integral" not in equation:
        return ()
    if (dim := equation.points.shape[1]) != 1:
        raise InputError(f"{equation.path}.integral: needs a 1D mesh, and this one is {dim}D. Remove the key.")
    if POSITION in unknowns or POSITION in equation.names:
        table, noun = ("equation", "unknown") if POSITION in unknowns else ("parameters", "parameter")
        raise InputError(f"{table}.s: 's' is the position that {equation.path}.integral runs over. Rename the {noun}.")
    terms = (_term(given, own, unknowns) for given in _tables(equation))
    return tuple(term for term in terms if term.integrand != 0)


def _tables(equation: Entries) -> Iterator[Entries]:
    written = equation.table["integral"]
    tables: Mapping[str, object] = {"integral": written}
    if isinstance(written, list):
        tables = {f"integral[{number}]": table for number, table in enumerate(written, 1)}
    return (replace(equation, table=tables).inner(key, KEYS) for key in tables)


def _term(given: Entries, own: str, unknowns: tuple[str, ...]) -> IntegralTerm:
    slopes = tuple(f"{name}_x" for name in unknowns)

    def read(key: str, default: Expr, barred: Mapping[tuple[str, ...], str]) -> Expr:
        expression = given.scalar(key, uses=(POSITION, *unknowns, *slopes)) if key in given else default
        for names, fix in barred.items():
            for name in filter(lambda name: expression.has(symbol(name)), names):
                raise InputError(f"{given.path}.{key}: cannot depend on '{name}'. {fix}")
        return expression

    if "kernel" not in given:
        raise InputError(f'{given.path}.kernel: missing. Give an expression of x and s, such as kernel = "x * s".')
    kernel = read("kernel", oo, {(*unknowns, *slopes): "The unknowns go in `of`, which takes their values at s."})
    by_parts = "Only the unknowns' values are integrated: integrate by parts, or make the gradient an unknown."
    of = read("of", symbol(own), {slopes: by_parts, ("x",): "It is taken at s: write s, or move x to the kernel."})
    limit = {(POSITION, *unknowns, *slopes): "A limit is an expression of x, t and the parameters."}
    integrand = (kernel * of).xreplace({symbol(POSITION): symbol(ALONG)})
    return IntegralTerm(integrand, read("from", -oo, limit), read("to", oo, limit))


def require_interval(problem: Problem) -> None:
    """Refuses integral terms on a mesh that is not one interval."""
    if problem.has_integrals and (ends := len(problem.mesh.exterior)) > 2:
        pairs = zip(problem.unknowns, problem.materials[0].equations, strict=True)
        name = next(name for name, equation in pairs if equation.integrals)
        raise InputError(
            f"equation.{name}.integral: the mesh is in {ends // 2} separate pieces, and the unknowns have no values "
            "between them. Use a mesh of one interval."
        )
