"""The parsed formula, and the rule that each measurement has one role."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from proxreg._errors import FormulaError, FormulaWarning, Note, listing
from proxreg._formula.factors import Factor
from proxreg._formula.parse import Term, part_name
from proxreg._formula.reads import ColumnUse

NOT_BALANCED = (
    "q is not meant to balance Z: the weights are a function of Z, and they balance "
    "W and X. Use functions of W and X."
)
# Z may not affect the outcome, nor W the treatment, so neither can be its baseline.
_BARRED_BASELINES = {"y": "z", "a": "w"}


@dataclass(frozen=True)
class Formula:
    """The terms of each part, what their factors refer to, and the mistakes found in them."""

    terms: Mapping[str, tuple[Term, ...]]
    factors: Mapping[str, Factor]
    notes: tuple[Note, ...] = ()
    doubtful: frozenset[str] = frozenset()  # the factors that a warning is about
    implied: tuple[str, ...] = ()  # factors put in X, which the fixed effects must account for

    @property
    def survival_codes(self) -> list[str]:
        """The codes of the factors that are censored times, in any part."""
        return [code for code, factor in self.factors.items() if factor.is_survival]

    def reads(self, part: str) -> list[ColumnUse]:
        return [read for term in self.terms.get(part, ()) for read in self._term_reads(term)]

    def _term_reads(self, term: Term) -> list[ColumnUse]:
        return [read for code in term for read in self.factors[code].reads]

    def own_reads(self, part: str) -> list[list[ColumnUse]]:
        """List, for each term, the reads that it does not borrow from X."""
        covariates = self.reads("x") + self.reads("mediator") * (part in ("z", "w"))
        columns = {read.column for read in covariates}
        found = []
        for term in self.terms.get(part, ()):
            reads = [read for read in self._term_reads(term) if not read.is_key]
            own = [read for read in reads if read.column not in columns]
            found.append(own or [r for r in reads if not any(c.covers(r) for c in covariates)])
        return found

    def own(self, part: str) -> list[ColumnUse]:
        if part == "x":
            return [read for read in self.reads(part) if not read.is_key]
        return [read for reads in self.own_reads(part) for read in reads]

    def variables(self, part: str) -> list[str]:
        """List the variables whose role is this part: in ``w:age``, age belongs to X.

        A lead or a lag is listed by its code, such as ``y.shift(1)``.
        """
        return list(dict.fromkeys(read.label for read in self.own(part)))

    def without_outcome(self) -> Formula:
        """Return the formula of the other parts, for an outcome that only some rows have."""
        terms = {part: () if part == "y" else own for part, own in self.terms.items()}
        codes = {code for own in terms.values() for term in own for code in term}
        return replace(
            self, terms=terms, factors={k: v for k, v in self.factors.items() if k in codes}
        )

    def with_labels(self) -> Formula:
        """Let a column that is only a covariate go by its own name, in whichever rows."""
        shifted = {read.column for read in self.reads("x") if read.label != read.column}
        if not shifted:
            return self
        shifted -= {read.column for part in "yazw" for read in self.own(part)}
        factors = {
            code: replace(
                factor,
                reads=tuple(
                    replace(r, label=r.column) if r.column in shifted else r for r in factor.reads
                ),
            )
            for code, factor in self.factors.items()
        }
        return replace(self, factors=factors)


def shared(first: Iterable[ColumnUse], second: Iterable[ColumnUse]) -> list[str]:
    """List the labels of those of the first reads that overlap any of the second."""
    others = list(second)
    return sorted({read.label for read in first if any(map(read.overlaps, others))})


def check_roles(formula: Formula) -> list[Note]:
    """Refuse a measurement in two roles, and extra moments from the wrong side."""
    for part in "ya":
        _check_kept_apart(formula, part)
    for other in ("z", "w", "absorb"):
        if other == "absorb" and _has_products(formula):
            continue
        if both := shared(formula.own("effects"), formula.reads(other)):
            raise _two_roles(both, "effects", other, "Remove it from one.")
    for term, own in zip(
        formula.terms.get("mediator", ()), formula.own_reads("mediator"), strict=True
    ):
        if not own:
            raise _two_roles(list(term), "mediator", "x", "Remove it from one.")
    for part in "zw":
        for term, own in zip(formula.terms[part], formula.own_reads(part), strict=True):
            if not own:
                fix = (
                    "Remove it from one. To interact a proxy with a covariate, write "
                    "the product in the proxy's part, as in 'w + w:age'."
                )
                names = {label for code in term for label in formula.factors[code].labels}
                other = "mediator" if names & {*formula.variables("mediator")} else "x"
                raise _two_roles(sorted(names), part, other, fix)
    if both := shared(formula.own("z"), formula.own("w")):
        fix = "Remove it from one, or add it to X if it only interacts with proxies."
        raise _two_roles(both, "z", "w", fix)
    _check_moments(formula, "balance", "w", "z", NOT_BALANCED)
    _check_moments(formula, "instruments", "z", "w", "h's moments are functions of Z and X only.")
    return _later_outcome_notes(formula)


def _has_products(formula: Formula) -> bool:
    """Tell whether the treatment has a product, both sides of which fixed effects may absorb."""
    return any(len(term) > 1 for term in formula.terms.get("effects", ()))


def _check_kept_apart(formula: Formula, part: str) -> None:
    """Keep the outcome or the treatment out of the other parts, but not its baseline."""
    reads = [read for read in formula.reads(part) if not read.is_key]
    measured = [read for read in reads if not read.is_baseline]
    for other in (other for other in formula.terms if other != part):
        may_use_it = part == "a" and other in ("instruments", "effects", "censoring")
        may_use_it |= (part, other) == ("a", "absorb") and _has_products(formula)
        if may_use_it or other.startswith("offset"):
            continue
        theirs = formula.reads(other)
        if (part, other) == ("y", "w"):  # a competing event has the outcome's time and status
            rest = (formula.factors[code] for term in formula.terms["w"] for code in term)
            theirs = [read for factor in rest if not factor.is_survival for read in factor.reads]
        if both := shared(measured, theirs):
            fix = "Remove it from one. A lag or a lead, such as x.shift(1), may be in another."
            if (part, other) == ("a", "z"):
                fix += ' For its product with Z in a pooled first stage, use instruments="a:z".'
            if (part, other) == ("a", "mediator"):
                fix = "Their interaction is always allowed for, so name the mediator alone."
            if len(reads) > 1:
                fix = (
                    "Remove it from one. Only a baseline or a denominator may be in both, "
                    "written second, as in I(after - before) or I(events / time)."
                )
            raise _two_roles(both, part, other, fix)
    barred = _BARRED_BASELINES[part]
    if both := shared(reads, formula.own(barred)):
        fix = f"{barred.upper()} must not affect {part_name(part)}: move it to X."
        raise _two_roles(both, part, barred, fix)


def _check_moments(formula: Formula, part: str, own: str, opposite: str, reason: str) -> None:
    if part not in formula.terms:
        return
    allowed = {read.column for read in formula.reads(own) + formula.reads("x")}
    if part == "instruments":
        allowed |= {read.column for read in formula.reads("a") + formula.reads("effects")}
    barred = formula.own(opposite)
    for read in (read for read in formula.reads(part) if not read.is_key):
        is_barred = read.column not in allowed and read.column in {r.column for r in barred}
        if is_barred or shared([read], barred):
            raise FormulaError(
                f"{part}= uses {read.label!r}, which is in {opposite.upper()}. {reason}"
            )
        if read.column not in allowed:
            raise FormulaError(
                f"{part}= takes functions of {own.upper()} and X, but {read.label!r} is "
                "in neither. Give it a role in the formula first."
            )


def _later_outcome_notes(formula: Formula) -> list[Note]:
    outcomes = [read for read in formula.reads("y") if not (read.is_baseline or read.is_key)]
    return [
        Note(
            f"{read.label!r} in {part_name(part)} is a later outcome, which the treatment "
            "may affect.",
            FormulaWarning,
            "With rows in order of time, the outcome before is .shift(1).",
        )
        for part in ("z", "w", "x", "balance", "instruments")
        for read in formula.reads(part)
        if any(read.column == y.column and read.last < y.first for y in outcomes)
    ]


def _two_roles(names: list[str], first: str, second: str, fix: str) -> FormulaError:
    return FormulaError(
        f"{listing(names)} is in both {part_name(first)} and {part_name(second)}, "
        f"but a variable can have only one role. {fix}"
    )
