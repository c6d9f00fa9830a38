"""Combinations that hold every possible pair of levels, as a test checks."""

from tests.studies.combinations.generator import Combination

_ROWS = """
continuous, balanced, independent, ATE, complete, proximal, 5000
continuous, balanced, weighted, ATT, complete, proximal, 500
continuous, rare, few clusters, ATT, complete, proximal, 500
continuous, three arms, strata, subgroup, complete, two_stage, 5000
continuous, dose, small clusters, ATE, imputed, two_stage, 100000
common, balanced, strata, ATT, imputed, proximal, 5000
common, rare, independent, ATE, imputed, two_stage, 5000
common, rare, small clusters, ATT, complete, proximal, 5000
common, three arms, weighted, subgroup, complete, two_stage, 100000
common, dose, few clusters, ATE, complete, two_stage, 500
rare, balanced, small clusters, subgroup, imputed, two_stage, 500
rare, rare, independent, ATE, complete, proximal, 100000
rare, rare, weighted, ATE, complete, proximal, 5000
rare, three arms, independent, ATT, complete, proximal, 500
rare, dose, few clusters, ATE, complete, two_stage, 500
rare, dose, strata, ATE, complete, proximal, 5000
count, balanced, weighted, ATT, complete, proximal, 5000
count, rare, few clusters, subgroup, imputed, two_stage, 5000
count, three arms, independent, ATT, complete, proximal, 5000
count, three arms, small clusters, ATT, complete, proximal, 500
count, dose, strata, ATE, complete, two_stage, 100000
censored, balanced, independent, ATE, complete, proximal, 100000
censored, rare, strata, ATE, complete, two_stage, 500
censored, three arms, few clusters, ATT, imputed, proximal, 5000
censored, three arms, small clusters, ATT, complete, proximal, 5000
censored, dose, weighted, subgroup, complete, two_stage, 500
competing, balanced, few clusters, ATT, complete, proximal, 100000
competing, balanced, strata, ATE, complete, proximal, 5000
competing, rare, small clusters, ATE, complete, proximal, 5000
competing, three arms, weighted, ATE, imputed, two_stage, 500
competing, dose, independent, subgroup, complete, proximal, 5000
"""
ROWS = [
    Combination(*cells[:-1], int(cells[-1]))
    for cells in (line.split(", ") for line in _ROWS.strip().splitlines())
]


def is_possible(case):
    """Neither a dose nor a regression has an effect on the treated."""
    return case.estimand != "ATT" or (case.treatment != "dose" and case.function == "proximal")
