"""Example data, computed by regular-solution theory. None of it is measured."""

from itertools import combinations, product

import numpy as np

GAS_CONSTANT = 8.314462618
# Round values of the molar volume in cm³/mol and the solubility parameter in MPa^½: for illustration, not for design.
LIQUIDS = {
    "CCCCC": (116, 14.4),
    "CCCCCC": (132, 14.9),
    "CCCCCCC": (147, 15.2),
    "CCCCCCCC": (164, 15.4),
    "C1CCCC1": (95, 16.6),
    "C1CCCCC1": (109, 16.8),
    "CC1CCCCC1": (128, 16.0),
    "c1ccccc1": (89, 18.8),
    "Cc1ccccc1": (107, 18.2),
    "CCc1ccccc1": (123, 18.0),
    "Clc1ccccc1": (102, 19.4),
    "ClC(Cl)(Cl)Cl": (97, 17.6),
}


def regular_solution(compounds: tuple[str, ...], fractions: np.ndarray, temperature: float) -> np.ndarray:
    """ln γ_i = V_i (δ_i - δ̄)² / RT (n,), with δ̄ the mean by volume (Scatchard and Hildebrand)."""
    volume, solubility = np.array([LIQUIDS[compound] for compound in compounds]).T
    mean = np.average(solubility, weights=fractions * volume)
    return volume * (solubility - mean) ** 2 / (GAS_CONSTANT * temperature)


def example_csv() -> str:
    """Every pair of the liquids at two temperatures and five compositions."""
    lines = [
        "# Computed by femsets with regular-solution theory. Not measured.",
        "smiles1,smiles2,T_K,x1,ln_gamma1,ln_gamma2",
    ]
    for pair, temperature, x in product(combinations(LIQUIDS, 2), (290, 330), (0, 0.25, 0.5, 0.75, 1)):
        first, second = regular_solution(pair, np.array([x, 1 - x]), temperature)
        lines.append(f"{pair[0]},{pair[1]},{temperature},{x},{first:.5f},{second:.5f}")
    return "\n".join(lines)
