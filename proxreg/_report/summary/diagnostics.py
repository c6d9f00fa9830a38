"""A summary's tables of follow-up, balance and weights."""

from __future__ import annotations

import numpy as np
import pandas as pd

from proxreg._checks.balance import balance_table, h_label
from proxreg._checks.follow_up import arm_facts
from proxreg._checks.steps import steps_frame, visit_counts
from proxreg._checks.weights import weights_table
from proxreg._fit.analysis import Analysis
from proxreg._report.formats.sheet import SummaryBlock
from proxreg._report.formats.text import ESTIMATOR_NAMES, decimals_for, number, shorten

_MOST_W, _MOST_X, _MOST_ARMS = 4, 4, 3


def follow_up_block(analysis: Analysis) -> SummaryBlock:
    header = ["To the horizon", "events", "competing", "censored", "at risk", "person-time"]
    facts = np.mean([arm_facts(fit.design) for fit in analysis.fits], axis=0)
    levels, digits = (
        analysis.design.treatment.levels or ["all rows"],
        decimals_for(facts[:, -1].min(), 0),
    )
    rows = [
        [str(level), *(f"{count:,.0f}" for count in counts), f"{time:,.{digits}f}"]
        for level, (*counts, time) in zip(levels, facts, strict=True)
    ]
    if not facts[:, 1].any():
        header, *rows = (row[:2] + row[3:] for row in (header, *rows))
    return SummaryBlock([header], rows)


def balance_block(analysis: Analysis, name: str, times: tuple[str, ...]) -> SummaryBlock:
    treatment, (columns, table) = analysis.design.treatment, balance_table(analysis, name, None)
    worst = table[["smd_before", "smd_after"]].abs().groupby(table["term"]).max().round(6)
    worst = worst.sort_values(["smd_after", "smd_before"], ascending=False).index
    roles = {column.name: column.role for column in columns}
    proxies = [term for term in worst if roles.get(term) in ("w", "balance")]
    covariates = [term for term in worst if roles.get(term) == "x"]
    shown = [
        (f"{'W' if roles[t] == 'w' else 'Also'}: {t}", t) for t in roles if t in proxies[:_MOST_W]
    ]
    shown += [("h: fitted bridge", t) for t in worst if t == h_label(analysis.first)]
    shown += [(f"X: {t}", t) for t in covariates[:_MOST_X]]

    labels = [treatment.labels[arm] for arm in treatment.bridged_arms or [0]]
    parts = [
        table[[level == label for level in table["level"]]].set_index("term") for label in labels
    ]
    if analysis.n_imputations or len(labels) > _MOST_ARMS:  # each in the worst arm
        kinds = (
            {"mean": "smd", "worst": "worst_smd"}
            if analysis.n_imputations
            else {"worst arm": "smd"}
        )
        sizes = table.filter(like="smd").abs().groupby(table["term"]).max()
        labels = list(kinds)
        parts = [
            pd.DataFrame({f"smd_{t}": sizes[f"{kind}_{t}"] for t in times})
            for kind in kinds.values()
        ]
    width = {1: 20, 2: 11, 3: 7}[len(labels)]
    measure = "correlation" if treatment.is_continuous else "std. diff."
    hidden = len(proxies) > _MOST_W or len(covariates) > _MOST_X
    headers = [
        [
            f"Balance ({measure})" if len(times) > 1 else "Balance by q alone",
            *[shorten(str(label), width) for label in labels for _ in times],
        ],
        [f"worst of {len(roles)} terms" if hidden else "", *times * len(labels)],
    ]
    rows = [
        [label, *[number(part.at[term, f"smd_{when}"]) for part in parts for when in times]]
        for label, term in shown
    ]
    return SummaryBlock(headers, rows)


def weights_block(analysis: Analysis, name: str) -> SummaryBlock:
    header = [f"Weights ({ESTIMATOR_NAMES[name]})", "n", "ESS", "negative", "min", "max", "top 1%"]
    table = weights_table(analysis, name)
    digits = decimals_for(table["max"].min(), 4)
    rows = [
        [
            str(row.Index),
            f"{row.n:,.0f}",
            f"{row.ess:,.1f}",
            f"{row.n_negative:,.0f}",
            number(row.min, digits),
            number(row.max, digits),
            f"{row.top_share:.1%}",
        ]
        for row in table.itertuples()
    ]
    return SummaryBlock([header], rows)


def visits_block(analysis: Analysis) -> SummaryBlock:
    names = [shorten(str(name), 14) for name in analysis.description.regimes]
    headers = [
        ["Visit", "seen", "then", *["following"] * len(names)],
        ["", "", "dropped out", *names],
    ]
    counts = visit_counts(analysis, "")
    return SummaryBlock(
        headers, [[str(k), *(f"{n:,.0f}" for n in row)] for k, row in counts.iterrows()]
    )


def steps_block(analysis: Analysis) -> SummaryBlock:
    kind = analysis.first.weighting(analysis.main).estimand.step_name
    headers = [
        ["Each step", "n", "ESS", "F", "std. diff.", "std. diff."],
        ["", "", "", "", "before", "after"],
    ]
    rows = [
        [
            f"{row.level}, {kind} {row.step}",
            *(f"{row.n:,.0f}", f"{row.ess:,.1f}", number(row.f, 1)),
            *(number(row.smd_before), number(row.smd_after)),
        ]
        for row in steps_frame(analysis).itertuples()
    ]
    return SummaryBlock(headers, rows)
