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
_OTHERS = """
continuous, dose, few clusters, ATE, complete, single_proxy, 5000
common, three arms, strata, ATT, imputed, single_proxy, 5000
rare, balanced, independent, ATT, complete, single_proxy, 100000
count, rare, weighted, subgroup, complete, single_proxy, 5000
censored, balanced, small clusters, ATT, complete, single_proxy, 500
competing, balanced, independent, ATT, complete, single_proxy, 5000
common, balanced, independent, ATE, complete, case_control, 100000
common, rare, weighted, ATE, imputed, case_control, 5000
common, three arms, few clusters, ATE, complete, case_control, 500
rare, balanced, small clusters, ATE, complete, case_control, 5000
common, balanced, strata, subgroup, complete, case_control, 5000
continuous, rare, small clusters, ATE, complete, mediation, 100000
continuous, balanced, weighted, subgroup, imputed, mediation, 5000
common, balanced, strata, ATE, complete, mediation, 5000
rare, balanced, independent, ATE, complete, mediation, 5000
count, balanced, few clusters, ATE, complete, mediation, 500
continuous, rare, independent, ATE, complete, longitudinal, 100000
continuous, balanced, few clusters, ATE, imputed, longitudinal, 500
common, three arms, weighted, ATE, complete, longitudinal, 5000
rare, balanced, small clusters, ATE, complete, longitudinal, 5000
count, balanced, strata, subgroup, complete, longitudinal, 5000
"""
TABLES = {
    name: [
        Combination(*cells[:-1], int(cells[-1]))
        for cells in (line.split(", ") for line in text.strip().splitlines())
    ]
    for name, text in {"combinations": _ROWS, "other_combinations": _OTHERS}.items()
}
_LACKS = {
    "case_control": {"continuous", "count", "censored", "competing", "dose", "ATT"},
    "mediation": {"censored", "competing", "three arms", "dose", "ATT"},
    "longitudinal": {"censored", "competing", "dose", "ATT"},
    "two_stage": {"ATT"},
}


def is_possible(case):
    """A dose has no effect on the treated, and some functions lack some features."""
    is_refused = not _LACKS.get(case.function, set()).isdisjoint(case)
    return not (is_refused or (case.estimand, case.treatment) == ("ATT", "dose"))
