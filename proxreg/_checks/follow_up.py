"""Whether enough rows are followed to the horizon."""

from __future__ import annotations

import math

from proxreg._design.design import Design
from proxreg._design.survival.follow_up import FollowUpCounts, PseudoObservations, all_rows
from proxreg._errors import DataWarning, ExtremeWeightsWarning, Note
from proxreg._formula.surv import CENSORED, COMPETING

FEW_AT_RISK = 10


def _tiny_chance(n_rows: int) -> float:
    """Return the least chance that an arm can bear: one row's weight matters less among many."""
    return min(0.05, 5 / (math.sqrt(n_rows) * math.log(n_rows + 1)))


def arm_facts(design: Design) -> list[FollowUpCounts]:
    assert design.follow_up is not None
    return design.follow_up.facts(all_rows(design.rows))


def follow_up_notes(design: Design) -> list[Note]:
    if (follow_up := design.follow_up) is None:
        return []
    part, describe, notes = all_rows(design.rows), design.treatment.describe, []
    for arm, facts in enumerate(arm_facts(design)):
        if facts.censored and facts.at_risk < FEW_AT_RISK:
            text = (
                "Only {n} rows of {where} are still at risk at the horizon, "
                "so the estimate rests on a few, and its interval may be too narrow."
            )
            figures = {"n": facts.at_risk, "where": describe(arm)}
            notes.append(Note(text, DataWarning, "Choose an earlier horizon.", figures, arm))
    arms = () if follow_up.censoring is None else PseudoObservations(follow_up, part).arms
    for arm, pseudo in enumerate(arms):
        if pseudo.least_chance is not None and pseudo.least_chance < _tiny_chance(
            design.count(arm)
        ):
            text = (
                "In {where}, a row's chance of staying uncensored is as low as "
                "{chance:.2g}, so a few rows carry great weight."
            )
            advice = "Choose an earlier horizon, or fewer terms in censoring=."
            figures = {"chance": pseudo.least_chance, "where": describe(arm)}
            notes.append(Note(text, ExtremeWeightsWarning, advice, figures, arm))
    _, status = follow_up.observed(part)
    if (status == COMPETING).any() and not (status == CENSORED).any():
        text = "No row is censored: every status but the cause is taken as a competing event."
        advice = "If one of them marks censoring, recode it as 0 or 'censored'."
        notes.append(Note(text, DataWarning, advice))
    return notes
