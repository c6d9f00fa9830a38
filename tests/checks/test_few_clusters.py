"""Effects that rest on few of the clusters, or on few rows of a clustered sample."""

import numpy as np
import pandas as pd
import pytest

from proxreg import DataWarning, proximal, two_stage
from tests.helpers import close, no_warnings, study

FORMULA = "y ~ a | z | w | x"
UNITS = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}


def panel(n_switching):
    pytest.importorskip("pyfixest")
    data = study(600).assign(unit=np.arange(600) // 10, year=np.arange(600) % 10)
    return data.assign(a=np.where(data.unit < n_switching, data.year >= 5, data.unit % 2))


def test_only_the_units_that_switch_inform_an_effect_within_units():
    with pytest.warns(DataWarning, match=r'about [34]\.\d of the 60 clusters.*cov_type="HC2"'):
        fit = two_stage(FORMULA, panel(4), absorb="unit + year", **UNITS)
    with no_warnings():
        mended = fit.fit(cov_type="HC2", cov_kwds={"groups": "unit"})
        two_stage(FORMULA, panel(30), absorb="unit + year", **UNITS)
    masses = (np.diff(fit.implied_weights()) ** 2).reshape(60, 10).sum(axis=1)
    close(mended.df_resid, masses.sum() ** 2 / (masses**2).sum() - 1)


def test_hc2_with_absorbed_clusters_is_that_of_their_indicators():
    data, options = panel(8), UNITS | {"cov_type": "HC2"}
    absorbed = two_stage(FORMULA, data, absorb="unit", **options).effects()
    coded = two_stage(FORMULA + " + C(unit)", data, **options).effects()
    close(absorbed.select_dtypes(float), coded.select_dtypes(float), 1e-6)


def test_each_coefficient_has_its_own_clusters():
    data = study(2000).assign(unit=lambda d: d.site, rural=lambda d: (d.site < 4) * 1)
    with pytest.warns(DataWarning, match=r"rural' rests on about \d\.\d of the 40"):
        two_stage("y ~ a + a:rural | z | w | x + rural", data, **UNITS)


def test_hc2_of_a_logistic_fit_is_wider_and_tends_to_the_clustered_sandwich():
    data, ratios = study(4000), []
    for n_units in (8, 400):
        own = data.assign(unit=data.index % n_units)
        fit = two_stage("event ~ a | z | w | x", own, family="logistic", **UNITS)
        plain = fit.fit(cov_kwds={"groups": "unit", "use_correction": False})
        corrected = fit.fit(cov_type="HC2", cov_kwds={"groups": "unit"})
        ratios.append(corrected.bse.iloc[0] / plain.bse.iloc[0])
    np.testing.assert_allclose(ratios, np.sqrt([8 / 7, 400 / 399]), 0.01)


@pytest.mark.parametrize("strata", [{}, {"strata": "stratum"}])
def test_leverage_is_judged_with_clusters_and_its_advice_is_accepted(strata):
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(800, 9))).add_prefix("x")
    data = (
        study(800).join(noise).assign(unit=np.arange(800) // 2, stratum=np.arange(800) % 400 // 40)
    )
    data, formula = data.assign(a=data.index % 20 == 0), " + ".join([FORMULA, *noise])
    with pytest.warns(DataWarning, match='40 rows for 12 coef.*"HC3" with the same groups') as seen:
        fit = proximal(formula, data, cov_type="cluster", cov_kwds={"groups": "unit"} | strata)
    assert any('"strata": None' in str(w.message) for w in seen) == bool(strata)
    with no_warnings(DataWarning):
        mended = fit.fit(cov_type="HC3", cov_kwds={"groups": "unit"} | dict.fromkeys(strata))
    assert mended.bse.iloc[0] > 1.2 * fit.bse.iloc[0]
