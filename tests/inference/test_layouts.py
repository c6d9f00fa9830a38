"""Stratified surveys against R's survey package, and two-way clusters against pyfixest."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import proxreg
from proxreg import DataWarning, ProxregError, proximal, two_stage
from proxreg._design.layouts import TwoWayClusters
from tests.helpers import close, no_warnings, same_fit, study

FROM_R = Path(__file__).parent / "from_r"
FORMULA = "y ~ a | z | w | x"
DESIGN = {"cov_type": "cluster", "cov_kwds": {"groups": "psu", "strata": "stratum"}}
CROSSED = {"cov_type": "cluster", "cov_kwds": {"groups": ["site", "year"]}}


@pytest.fixture
def survey():
    return pd.read_csv(FROM_R / "survey.csv")


@pytest.fixture
def panel():
    data, rng = study(3000), np.random.default_rng(1)
    data["year"] = rng.integers(0, 30, len(data))
    for name in ("y", "x", "dose", "z", "w"):
        data[name] += rng.standard_normal(30)[data.year] + rng.standard_normal(40)[data.site]
    return data


@pytest.mark.parametrize("case", ["whole", "subset", "gaps"])
def test_a_survey_equals_svyivreg(survey, case):
    expected = pd.read_csv(FROM_R / "survey_values.csv", index_col="case").loc[case]
    formula = FORMULA.replace("w", "gappy") if case == "gaps" else FORMULA
    options = DESIGN | {
        "weights": "weight",
        "subset": survey.old == 1 if case == "subset" else None,
    }
    for fit in (
        proximal(formula, survey, h="pooled", **options),
        two_stage(formula, survey, **options),
    ):
        close([fit.params["a[T.1]"], fit.bse["a[T.1]"], fit.df_resid], expected)


def test_a_subgroup_keeps_the_whole_design(survey):
    row = proximal(f"{FORMULA} + old", survey, **DESIGN).effects(by="old").iloc[1]
    alone = proximal(FORMULA, survey, subset=survey.old == 1, **DESIGN).effects().iloc[0]
    close(*(r[["estimate", "std_err", "ci_lower"]] for r in (row, alone)))


def test_one_stratum_is_plain_clusters(data):
    plain = proximal(FORMULA, data, cov_type="cluster", cov_kwds={"groups": "site"})
    same = plain.fit(cov_kwds={"groups": "site", "strata": np.zeros(len(data))})
    close(same.conf_int(), plain.conf_int())


def test_a_lonely_unit_is_named(survey):
    with pytest.raises(ProxregError, match=r"Stratum 1 has only one sampling unit.*subset="):
        proximal(FORMULA, survey[survey.old == 1], **DESIGN)


@pytest.mark.parametrize("absorb", [None, "site + year", "g"])
def test_two_way_clusters_equal_pyfixests(panel, absorb):
    pyfixest = pytest.importorskip("pyfixest")
    peer = pyfixest.feols(
        f"y ~ dose + x | {f'{absorb} | ' if absorb else ''}w ~ z",
        panel,
        vcov={"CRV1": "site + year"},
        ssc=pyfixest.ssc(k_adj=bool(absorb)),
    )
    fits = [two_stage("y ~ dose | z | w | x", panel, absorb=absorb, **CROSSED)]
    fits += [] if absorb else [proximal("y ~ dose | z | w | x", panel, **CROSSED)]
    for fit in fits:
        close(fit.conf_int().loc["dose"], peer.confint().loc["dose"], 1e-6)


def test_two_way_clusters_in_any_form(panel):
    both, expected = panel[["site", "year"]], proximal(FORMULA, panel, **CROSSED)
    forms = [
        both,
        both.to_numpy(),
        pd.MultiIndex.from_frame(both),
        ["year", panel.site.astype(str)],
    ]
    for groups in forms:
        same_fit(expected.fit(cov_kwds={"groups": groups}), expected)


@pytest.mark.parametrize("seed", range(5))
def test_a_two_way_covariance_is_never_negative_in_any_units(seed):
    rng = np.random.default_rng(seed)
    layout, groups = TwoWayClusters(*np.divmod(np.arange(20), 4)), np.arange(20)
    totals, change = (
        rng.standard_normal((20, 8)),
        rng.standard_normal((8, 8)) * 10.0 ** np.arange(8),
    )
    found = layout.variance(groups, totals)
    assert np.linalg.eigvalsh(found)[0] > 0
    close(layout.variance(groups, totals @ change), change.T @ found @ change, 1e-6)


@pytest.mark.parametrize("is_survey", [True, False])
def test_every_question_is_answered_and_the_fit_is_stored(survey, panel, is_survey, tmp_path):
    data, options = (survey, DESIGN) if is_survey else (panel, CROSSED)
    fit = proximal(FORMULA, data, **options)
    words = " ".join(str(fit).split())
    assert ("30 units in 12 strata" if is_survey else "40 and 30 groups") in words
    (piece,) = fit.robust_conf_int().itertuples()
    assert piece.ci_lower < fit.params.item() < piece.ci_upper
    for frame in (fit.compare(), fit.negative_controls(), fit.specification_test()):
        assert frame.p_value.between(0, 1).all()
    fit.save(tmp_path / "fit")
    same_fit(proxreg.load(tmp_path / "fit"), fit)


def test_a_refit_that_loses_the_strata_warns(survey):
    with no_warnings():
        fit = proximal(FORMULA, survey, **DESIGN)
    with pytest.warns(DataWarning, match="ignores the strata"):
        fit.fit(cov_kwds={"groups": "psu"})


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds", "message"),
    [
        ("cluster", {"groups": ["psu", "stratum", "old"]}, "but no more"),
        ("cluster", {"groups": ["psu", "old"], "strata": "stratum"}, "but no more"),
        ("cluster", {"strata": None}, "needs the clusters"),
        ("cluster", {"groups": "psu", "strata": "layer"}, "no column 'layer'"),
        ("cluster", DESIGN["cov_kwds"] | {"use_correction": False}, "always corrected"),
        ("HC2", {"groups": ["psu", "stratum"]}, 'need cov_type="cluster"'),
        ("bootstrap", DESIGN["cov_kwds"], "Use cov_type='cluster'"),
    ],
)
def test_errors(survey, cov_type, cov_kwds, message):
    with pytest.raises(ProxregError, match=message):
        proximal(FORMULA, survey, cov_type=cov_type, cov_kwds=cov_kwds)
