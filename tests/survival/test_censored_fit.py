"""A censored outcome is an analysis like any other."""

import numpy as np
import pandas as pd
import pytest

import proxreg
from proxreg import DataWarning, ExtremeWeightsWarning, ProxregError, datasets, proximal
from proxreg._design.survival.jackknife import JackknifePseudoObservations
from tests.helpers import close, no_warnings, same_fit
from tests.reference import sample

TERMS = "a | z | w | x"
FORMULA = f"Surv(time, event) ~ {TERMS}"


@pytest.fixture
def cohort():
    data = datasets.simulate("survival", 900)
    return data.assign(s=1 + data.index % 3, site=data.index % 45, g=np.where(data.x > 0, "p", "q"))


@pytest.mark.parametrize(
    ("name", "outcome", "measure", "expected"),
    [
        ("curves", "time, event", "risk", [0.116780, 0.029215]),
        ("curves", "time_tied, event", "risk", [0.116942, 0.029086]),
        ("curves", "time, event", "rmst", [-0.083806, 0.019208]),
        ("cr_linear", "time, status, cause=1", "risk", [-0.001646, 0.032438]),
    ],
)
def test_reference_values(name, outcome, measure, expected):
    formula = f"Surv({outcome}) ~ A | Z | W | X1 + X2"
    fit = proximal(formula, sample(name), horizon=1, measure=measure)
    close([*fit.params, *fit.bse], expected, 5e-7)


@pytest.mark.parametrize("censoring", [None, "x + z"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"h": "pooled"},
        {"h": "logit", "q": "logit"},
        {"h": "kernel", "q": "kernel"},
        {"estimand": "att", "weights": "s"},
        {"cov_type": "HC2", "cov_kwds": {"groups": "site"}},
        {"cov_type": "bootstrap", "cov_kwds": {"reps": 20}},
    ],
    ids=str,
)
def test_without_censoring_it_is_the_fit_to_the_plain_outcome(cohort, options, censoring):
    data = cohort.assign(event=1, y=1 * (cohort.time <= 1))
    fit = proximal(FORMULA, data, horizon=1, censoring=censoring, **options)
    plain = proximal(f"y ~ {TERMS}", data, **options)
    same_fit(fit, plain, 1e-7)
    close(*(f.effects(scale="odds_ratio").ci_upper for f in (fit, plain)), 1e-7)


@pytest.mark.parametrize("censoring", [None, "x"])
def test_without_censoring_the_restricted_mean_is_that_of_the_cut_times(cohort, censoring):
    data = cohort.assign(event=1, y=cohort.time.clip(upper=1))
    fit = proximal(f"{FORMULA} + g", data, horizon=1, measure="rmst", censoring=censoring)
    plain = proximal(f"y ~ {TERMS} + g", data)
    same_fit(fit, plain)
    close(*(f.effects(by="g").std_err for f in (fit, plain)))


@pytest.mark.parametrize("censoring", [None, "x + z"])
def test_weights_give_the_estimate_of_repeated_rows(cohort, censoring):
    options = {"horizon": 1, "censoring": censoring}
    repeated = proximal(FORMULA, cohort.loc[cohort.index.repeat(cohort.s)], **options)
    weighted = proximal(FORMULA, cohort, weights="s", **options)
    close(weighted.params, repeated.params, 1e-3 if censoring else 1e-9)


@pytest.mark.parametrize("censoring", [None, "x + z"])
def test_row_order_and_the_unit_of_time_change_nothing(cohort, censoring):
    cohort.time = cohort.time.round(1)  # with ties, and times of zero
    moved = cohort.sample(frac=1, random_state=0).assign(time=lambda d: 8 * d.time)
    same_fit(
        proximal(FORMULA, cohort, horizon=1, censoring=censoring),
        proximal(FORMULA, moved, horizon=8, censoring=censoring),
        1e-7,
    )


def test_durations_count_in_days(cohort):
    start = pd.Timestamp("2020-01-01")
    dated = cohort.assign(start=start, end=start + pd.to_timedelta(cohort.time.round(3), "D"))
    formula = f"Surv(end - start, event) ~ {TERMS}"
    fit = proximal(formula, dated, horizon=pd.Timedelta(hours=24), measure="rmst")
    same_fit(fit, proximal(FORMULA, cohort.round({"time": 3}), horizon=1, measure="rmst"))


def test_a_cause_may_be_a_label():
    data = datasets.simulate("competing", 900)
    data["how"] = data.status.map({0: "censored", 1: "stroke", 2: "death"})
    fit = proximal(f"Surv(time, how, cause='stroke') ~ {TERMS}", data, horizon=1)
    same_fit(fit, proximal(data.attrs["formula"], data, horizon=1))


def test_the_censoring_model_removes_the_bias_of_dependent_censoring():
    data = datasets.simulate("survival", 30_000, dependence=1)
    fits = [proximal(FORMULA, data, horizon=1, censoring=terms) for terms in (None, "x + z")]
    ignored, modelled = ((f.params - data.attrs["truth"]["ate"]["a[T.1]"]) / f.bse for f in fits)
    assert ignored.item() > 3 > abs(modelled.item())


def test_the_bootstrap_makes_the_pseudo_observations_anew(cohort):
    options = {"cov_type": "bootstrap", "cov_kwds": {"reps": 100}}
    fit = proximal(FORMULA, cohort, horizon=1, **options)
    for _, arm in cohort.groupby("a"):
        pseudo = JackknifePseudoObservations(
            arm.time.to_numpy(), arm.event.to_numpy(), np.ones(len(arm))
        )
        cohort.loc[arm.index, "y"] = pseudo.risks(slice(None), np.ones(1))[:, 0]
    frozen = proximal(f"y ~ {TERMS}", cohort, **options)
    close(fit.params, frozen.params)
    assert 1e-6 < abs(fit.bse.item() / frozen.bse.item() - 1) < 0.05


def test_the_summary_and_the_table_count_the_follow_up(cohort):
    with no_warnings():
        fit = proximal(FORMULA, cohort, horizon=1)
    arm = cohort[cohort.a == 1]
    early = arm.event[arm.time < 1]
    for text in (str(fit.summary()), fit.table("effects").to_markdown()):
        assert f"{early.sum()}" in text and f"{(early == 0).sum()}" in text
        assert "erson-time" in text and "independent" in text


def test_a_saved_fit_keeps_its_censoring_model(cohort, tmp_path):
    fit = proximal(FORMULA, cohort, horizon=1, measure="rmst", censoring="g + z")
    fit.save(tmp_path / "fit")
    with no_warnings():
        same_fit(proxreg.load(tmp_path / "fit"), fit)


def test_few_at_risk_warn(cohort):
    horizon = cohort.time[cohort.a == 1].nlargest(5).min()
    with pytest.warns(DataWarning, match="Only 5 rows of arm a = 1"):
        proximal(FORMULA, cohort, horizon=horizon)


def test_tiny_chances_warn():
    data = datasets.simulate("survival", 2000, dependence=1.5)
    data.loc[(data.x + data.z).where(data.a == 0).idxmax(), ["time", "event"]] = [2, 1]
    with pytest.warns(ExtremeWeightsWarning, match="a = 0, a row's chance of staying uncensored"):
        proximal(FORMULA, data, horizon=1, censoring="x + z")


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("Surv(time, event)", {"horizon": None}, "needs horizon="),
        ("Surv(time, event)", {"horizon": 500}, r"goes only to \d"),
        ("Surv(time, event)", {"horizon": -1}, "horizon"),
        ("Surv(time, event)", {"measure": "hazard"}, "measure"),
        ("Surv(time, event)", {"censoring": "nowhere"}, "nowhere"),
        ("Surv(time, 0 * event)", {}, "no events"),
        ("Surv(time - 0.5, event)", {}, "negative in"),
        ("Surv(date, event)", {}, "holds dates"),
        ("Surv(time, event + 1)", {}, "coded 1 and 2"),
        ("Surv(time, g)", {}, "cause="),
        ("Surv(time, g, cause='pp')", {}, "no row used has cause='pp'"),
        ("Surv(0 * time, time, event)", {}, "late entry"),
        ("Surv(time)", {}, r"Write Surv\(time, event\)"),
        ("time", {}, "applies to a censored outcome"),
    ],
)
def test_errors_name_the_cause(cohort, outcome, options, message):
    cohort["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(cohort.time, "D")
    with pytest.raises(ProxregError, match=message):
        proximal(f"{outcome} ~ {TERMS}", cohort, **{"horizon": 1} | options)


def test_a_dask_frame_is_refused_with_the_reason(cohort):
    frame = pytest.importorskip("dask.dataframe").from_pandas(cohort, npartitions=3)
    with pytest.raises(ProxregError, match="Surv"):
        proximal(FORMULA, frame, horizon=1)


def test_subgroups_of_the_only_censoring_term_are_as_kaplan_and_meier(cohort):
    """Within a level the term is constant. The two kinds of pseudo-observation differ by O(1/n)."""
    found = proximal(f"{FORMULA} + g", cohort, horizon=1, censoring="g").effects(by="g")
    plain = proximal(f"{FORMULA} + g", cohort, horizon=1).effects(by="g")
    assert (abs(found.estimate - plain.estimate) < 0.1 * plain.std_err).all()
