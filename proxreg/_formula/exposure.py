"""A regression's treatment, which may be any terms."""

from __future__ import annotations

from dataclasses import replace

from proxreg._errors import FormulaError
from proxreg._formula.roles import Formula

EFFECTS = "effects"  # the part with all the terms; "a" is then the first factor that is theirs


def no_own_term(name: str) -> FormulaError:
    return FormulaError(
        f"{name!r} modifies the treatment's effect, but has no term of its own. Add it to X; or if "
        "X already accounts for it, write the product inside I()."
    )


def with_exposure(formula: Formula) -> Formula:
    """Name the treatment among its terms, and leave to X those that are only covariates."""
    terms, own = [], set()
    given = {frozenset(term) for term in formula.terms.get("x", ())}
    for term, reads in zip(formula.terms[EFFECTS], formula.own_reads(EFFECTS), strict=True):
        if reads:
            terms.append(term)
            own |= set(reads)
        elif frozenset(term) not in given:
            raise FormulaError(
                f"{':'.join(term)} is among the treatment's terms, but uses only covariates. Move "
                "it to X."
            )
    mains = [term[0] for term in terms if len(term) == 1]
    codes = [c for term in terms for c in term if own.intersection(formula.factors[c].reads)]
    if not codes:
        raise FormulaError("The treatment is also in X, but a variable can have only one role.")
    absorbed = set(formula.variables("absorb"))
    exposure = min(mains or codes, key=lambda c: absorbed.issuperset(formula.factors[c].variables))
    known = {read.column for code in (exposure, *mains) for read in formula.factors[code].reads}
    if lacking := {read.column for read in own if not read.is_key} - known:
        if not absorbed:
            raise no_own_term(min(lacking))
        implied = dict.fromkeys(c for c in codes if lacking & {*formula.factors[c].variables})
        covariates = (*formula.terms.get("x", ()), *((code,) for code in implied))
        formula = replace(formula, terms={**formula.terms, "x": covariates}, implied=(*implied,))
    return replace(formula, terms={**formula.terms, "a": ((exposure,),), EFFECTS: tuple(terms)})
