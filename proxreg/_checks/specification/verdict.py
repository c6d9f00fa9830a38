"""The specification test's frame, its warning and its line in the summary."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from proxreg._arrays import Array
from proxreg._checks.events import event_marker
from proxreg._checks.specification.link import link_for, link_shift
from proxreg._checks.specification.refits import ALL, EffectShift, RicherRefits, grouped
from proxreg._checks.specification.suggestion import describe, richer_formula
from proxreg._checks.strength import WEAK_F, rests_on_strength, strengths
from proxreg._design.design import Design
from proxreg._design.sample import RowSample
from proxreg._errors import Note, ProxregError, SpecificationWarning, joined, listing, refusal
from proxreg._fit.analysis import Analysis
from proxreg._fit.fit import Fit, remembered
from proxreg._inference.wald import Wald, standard_errors

SIGNIFICANT = 0.0027  # three standard errors
NOTABLE_LINK = 0.4  # in standard errors: a bias that costs 2% of coverage
_SUSPECT = 0.2  # the p-value under which a link's shift is taken up
_SLACK = 0.15  # the share of a shift that a shorter formula may leave
_BLIND = 10  # the fit's standard errors: a family that could miss such a shift has no power


@dataclass(frozen=True, eq=False)
class SpecificationVerdict:
    """What the check that every fit runs has found."""

    shifts: list[EffectShift]
    sample: Design | None = None
    suggested: EffectShift | None = None  # the richer fit to point to, if the check fails
    link: str | None = None  # that was tried
    failure: str = ""


def applies(fit: Fit) -> bool:
    return all(bridge.is_parametric for bridge in fit.bridges_of(fit.main))


@remembered
def sample_of(fit: Fit, growth: int) -> RowSample:
    return RowSample(fit.design, fit.options.seed, fit.sampling_unit, event_marker(fit), growth)


@remembered
def verdict_of(fit: Fit) -> SpecificationVerdict:
    """Run the check on a sample; and on a larger one, if the fit's own model fails in that."""
    if fit.parametric is not fit:
        return verdict_of(fit.parametric)
    failure = ""
    for growth in (1, 8, 64):
        drawn = sample_of(fit, growth)
        try:
            with np.errstate(all="ignore"):
                sample = drawn.design()
                refits = RicherRefits(fit, sample, sample, fit.estimand.scale)
                shifts = refits.by_family()
                link, suggested = link_for(fit, sample), _suggest(fit, sample, refits, shifts)
                if link is not None:
                    shift, is_better = _try_link(fit, link, sample, growth, suggested)
                    shifts, suggested = [*shifts, shift], shift if is_better else suggested
                if suggested or growth > 1 or drawn.is_whole or not _needs_more(fit, shifts):
                    return SpecificationVerdict(shifts, sample, suggested, link)
        except (ProxregError, np.linalg.LinAlgError) as error:
            failure = "in a sample of the rows, " * (not drawn.is_whole) + str(error)
        except MemoryError:
            return SpecificationVerdict([], failure="there is not enough memory.")
        if drawn.is_whole:
            break
    return SpecificationVerdict([], failure=failure)


def _needs_more(fit: Fit, shifts: list[EffectShift]) -> bool:
    """Tell whether a sample hints at a curve in a risk, which the method has no link to try for."""
    if fit.fitted_bridges or fit.description.is_regression or event_marker(fit) is None:
        return False
    return any(((own.p_values < _SUSPECT / 2) & _is_large(fit, own)).any() for own in shifts)


def _try_link(
    fit: Fit, link: str, sample: Design, growth: int, suggested: EffectShift | None
) -> tuple[EffectShift, bool]:
    """Return a link's shift, and whether to advise the link rather than any richer terms.

    Where a linear h is right, a link barely moves the effect. So in all the rows, a large shift
    needs less evidence than it does in a sample, where chance alone can make it large.
    """
    limits = NOTABLE_LINK * _main_effects(fit)[1]
    while True:
        shift, nearness = link_shift(fit, sample, link, fit.estimand.scale)
        is_large, is_whole = np.abs(shift.sizes) > limits, sample_of(fit, growth).is_whole
        is_real, is_suspect = shift.p_values * len(limits) < SIGNIFICANT, shift.p_values < _SUSPECT
        if suggested is not None:  # the form is wrong, and the link may well be why
            is_real |= shift.sizes / suggested.sizes > 0.5
        elif is_whole:
            is_real = is_suspect
        if nearness > 0.5 and (is_large & is_real).any():
            return shift, True
        if growth > 1 or is_whole or not (is_large & is_suspect).any():
            return shift, False
        sample = sample_of(fit, growth := 8).design()


@remembered
def _shifts(fit: Fit, scale: str) -> dict[str, EffectShift]:
    """Return the shifts in all the rows, which the default check may only have sampled."""
    if not applies(fit):
        raise ProxregError(
            "specification_test() enriches parametric bridges, and a kernel bridge is flexible "
            "already. Compare fits with more landmarks and other seeds instead."
        )
    verdict = verdict_of(fit)
    if verdict.sample is None:
        raise refusal("specification_test()", f"cannot be computed: {verdict.failure}", "")
    shifts = verdict.shifts
    if verdict.sample.n_rows < fit.design.n_rows or scale != fit.estimand.scale:
        shifts = RicherRefits(fit, verdict.sample, fit.design, scale).by_family()
        shifts += [link_shift(fit, fit.design, verdict.link, scale)[0]] if verdict.link else []
    return {shift.family: shift for shift in shifts}


def pooled_shifts(analysis: Analysis, scale: str) -> dict[str, tuple[Wald, str]]:
    """Return the shifts of each family that every fit has tried, with the reason for a failure."""
    each, found = {fit: _shifts(fit.parametric, scale) for fit in analysis.fits}, {}
    for family in (f for f in each[analysis.first] if all(f in own for own in each.values())):
        shifts = {fit: own[family] for fit, own in each.items()}
        moments = {fit: (own.sizes, np.diag(own.errors**2)) for fit, own in shifts.items()}
        failure = next((own.failure for own in shifts.values() if own.failure), "")
        found[family] = analysis.wald(moments.__getitem__), failure
    return found


def specification_frame(analysis: Analysis) -> pd.DataFrame:
    """Tabulate the shifts. Ratios, and so their shifts, are logs."""
    effects = np.mean([fit.estimate(fit.main).effects for fit in analysis.fits], axis=0)
    scale, frames = analysis.estimand.scale, []
    for family, (wald, failure) in pooled_shifts(analysis, scale).items():
        own = {"family": family, "term": analysis.estimand.terms, "estimate": effects + wald.values}
        own |= {"shift": wald.values, "std_err": wald.errors, "p_value": wald.p_values}
        frames.append(pd.DataFrame(own | {"note": failure} | wald.pooling_columns))
    columns = ["family", "term", "estimate", "shift", "std_err", "p_value", "note"]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=columns)


def _main_effects(fit: Fit) -> tuple[Array, Array]:
    effects, covariance = fit.effects(fit.main)
    return effects, standard_errors(covariance)


def _is_large(fit: Fit, shift: EffectShift) -> Array:
    """Mark the effects that move by more than their own standard error."""
    return np.abs(shift.sizes) > _main_effects(fit)[1]


def alarms(fit: Fit, shift: EffectShift) -> Array:
    """Mark the effects whose shift is both real and large enough to matter."""
    is_real = shift.p_values * len(shift.sizes) < SIGNIFICANT
    return is_real & _is_large(fit, shift)


def is_blind(shift_error: Any, error: Any) -> Any:
    """Tell whether a shift is too imprecise, beside the fit's standard error, to have power."""
    return 3 * shift_error > _BLIND * error


def _suggest(
    fit: Fit, sample: Design, refits: RicherRefits, shifts: list[EffectShift]
) -> EffectShift | None:
    """Choose the richer fit to point to: the few terms that matter, if they do as much as all."""
    alarming = [shift for shift in shifts if alarms(fit, shift).any()]
    if not alarming:
        return None
    errors = _main_effects(fit)[1]
    # The last is all the terms at once, unless that is too weakly identified to stand out.
    full = alarming[-1] if alarming[-1].family == ALL else max(alarming, key=_largest)
    singles = refits.shifts(grouped(refits.additions, partial(describe, sample.basis)))
    matter = [s for s in singles if ((s.p_values < 0.01) & (np.abs(s.sizes) > errors / 4)).any()]
    if not matter:
        return full
    chosen = [a for shift in sorted(matter, key=_largest, reverse=True) for a in shift.additions]
    (few,) = refits.shifts({"": chosen})
    lacks = np.abs(full.sizes) - few.sizes * np.sign(full.sizes)
    is_near = (lacks <= np.maximum(errors, _SLACK * np.abs(full.sizes))).all()
    return few if is_near and _is_large(fit, few).any() else full


def _largest(shift: EffectShift) -> float:
    return float(np.abs(shift.sizes).max())


def specification_notes(fit: Fit) -> list[Note]:
    if not applies(fit) or (chosen := (verdict := verdict_of(fit)).suggested) is None:
        return []
    assert verdict.sample is not None
    (effects, errors), terms = _main_effects(fit), fit.estimand.terms
    j = int(np.argmax(np.abs(chosen.sizes) / errors))
    names = grouped(chosen.additions, partial(describe, verdict.sample.basis))
    shown = np.asarray if fit.estimand.scale == "difference" else np.exp
    text = (
        "The {models} seem to have the wrong form. {change} moves the effect {term!r} "
        "from {before:.3g} to {after:.3g}, or by {size:.1f} standard errors."
    )
    figures = {
        "models": fit.description.models,
        "change": f"Adding {_joined(list(names))}" if names else chosen.family.capitalize(),
        "term": terms[j],
        "before": float(shown(effects[j])),
        "after": float(shown(effects[j] + chosen.sizes[j])),
        "size": abs(chosen.sizes[j]) / errors[j],
    }
    advice = (
        _terms_advice(fit, verdict.sample, chosen) if names else _link_advice(fit, verdict.link)
    )
    gist = f"the {fit.description.models} seem to have the wrong form"
    return [
        Note(text, SpecificationWarning, advice, figures, see=("specification_test",), gist=gist)
    ]


def _terms_advice(fit: Fit, sample: Design, chosen: EffectShift) -> str:
    kernels = fit.design.rows.can_collect and fit.estimand.are_means and fit.description.bridges
    advice = "Try " + 'h="kernel", q="kernel", or ' * bool(kernels)
    if any(bridge.settings_class for bridge in fit.bridges_of(fit.main)):
        advice += "the built-in bridges with "  # a function of the user's has its own columns
    return (
        f"{advice}the formula: {richer_formula(fit.source.formula, sample.basis, chosen.additions)}"
    )


def _link_advice(fit: Fit, link: str | None) -> str:
    if not fit.description.is_regression:
        return f'Use h="{link}".'
    family = "logistic" if link == "logit" else "poisson"
    return f'Use family="{family}", or proximal() with h="{link}".'


def _joined(names: list[str]) -> str:
    """Name a few terms; the formula that follows has them all."""
    return joined(names if len(names) < 5 else [*names[:3], "other such terms"])


def specification_line(analysis: Analysis) -> str:
    """Say in a few words what the check found."""
    failing = [fit for fit in analysis.fits if verdict_of(fit).suggested is not None]
    if failing and analysis.n_imputations:
        return f"FAILS in {len(failing):,} of {analysis.n_imputations:,} imputations"
    verdict = verdict_of(fit := analysis.first)
    shifts = [shift for shift in verdict.shifts if not shift.failure]
    if not shifts:
        reason = verdict.failure or next((s.failure for s in verdict.shifts), "")
        return f"not checked: {reason}" if reason else "there are no richer terms to try"
    assert verdict.sample is not None
    where = f" (in a sample of {verdict.sample.n_rows:,} rows)"
    where *= verdict.sample.n_rows < fit.design.n_rows
    if (chosen := verdict.suggested) is not None:
        effect = "an effect" if fit.estimand.scale == "difference" else "the log of an effect"
        change = "richer terms move" if chosen.additions else f"{chosen.family} moves"
        return f"FAILS: {change} {effect} by {_largest(chosen):.3g}{where}"
    if lacking := [
        "all at once" if s.family == ALL else s.family for s in verdict.shifts if s.failure
    ]:
        where += f"; could not try {listing(lacking, quote=False)}"
    if rests_on_strength(fit, fit.main) and min(own.least_f for own in strengths(fit)) < WEAK_F:
        return f"no sign of a wrong form, but weak proxies leave the check with no power{where}"
    errors = _main_effects(fit)[1]
    if blind := [s.family for s in shifts if s.family != ALL and is_blind(s.errors, errors).any()]:
        return (
            f"no sign of a wrong form, but the proxies are too weak to try {_joined(blind)}{where}"
        )
    return f"no sign of a wrong form{where}"
