"""Expressions, the symbolic Problem, and one file per kind of physics."""

from femsets.physics.evaluation import evaluate
from femsets.physics.problem import Condition, Equation, Field, Material, Problem
from femsets.physics.symbols import AXES, gradient, symbol

__all__ = ["AXES", "Condition", "Equation", "Field", "Material", "Problem", "evaluate", "gradient", "symbol"]
