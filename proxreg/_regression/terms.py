"""What a regression reads from a formula: its offsets, its treatment and its censored times."""

from __future__ import annotations

from proxreg._formula.roles import Formula

OFFSET = "offset"  # the part of the formula for the outcome's; a W's is "offset[name]"


def offset_parts(formula: Formula) -> dict[str, str]:
    """List the parts that are offsets, each with the name that it was given for, if any."""
    parts = (part for part in formula.terms if part.startswith(OFFSET))
    return {part: part.removeprefix(OFFSET)[1:-1] for part in parts}


def treatment_variable(formula: Formula) -> str:
    """Name the column of the data that is the treatment."""
    return next(read.column for read in formula.own_reads("a")[0])


def censored_terms(formula: Formula, part: str) -> list[str]:
    return [t[0] for t in formula.terms.get(part, ()) if formula.factors[t[0]].is_survival]


def plain_variables(formula: Formula, part: str) -> list[str]:
    """List a part's variables, apart from those of a censored time."""
    theirs = {
        name for code in censored_terms(formula, part) for name in formula.factors[code].labels
    }
    return [name for name in formula.variables(part) if name not in theirs]
