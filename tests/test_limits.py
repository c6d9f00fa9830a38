"""Requests that are too large, messages that are too long, and inputs of an unusual form."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from proxreg import DataError, DataWarning, ProxregError, compare_fits, proximal, two_stage
from proxreg._data import counts
from proxreg._report.formats.text import latex
from tests.helpers import FORMULA, no_warnings, same_fit, study


def test_a_billion_replicates_are_refused():
    with pytest.raises(ProxregError, match="past the limit of 1,000,000"):
        proximal(FORMULA, study(), cov_type="bootstrap", cov_kwds={"reps": 10**9})


def test_a_matrix_past_memory_is_refused(monkeypatch):
    monkeypatch.setattr(counts, "_usable_memory", lambda: 200_000)
    with pytest.raises(DataError, match=r"This regression needs about .* 600 rows of 43 columns"):
        two_stage("Surv(s, event) ~ a | z | w | C(site)", study(), family="hazards")
    with pytest.raises(DataError, match="600 rows of 50 columns"):
        proximal("y ~ a | z | w | bs(x, df=50)", study())


def test_no_message_is_longer_than_a_paragraph():
    data = study().join(pd.DataFrame(1.0, range(600), range(150)).add_prefix("a_constant_"))
    with pytest.warns(DataWarning, match="Remove them to silence") as seen:
        fit = proximal(" + ".join([FORMULA, *data.filter(like="constant")]), data)
    assert max(len(str(own.message)) for own in seen) < 1000
    assert "a_constant_75," in str(fit.summary())
    with pytest.raises(DataError) as error:
        proximal(FORMULA, data.assign(y=data.g * 5000))
    assert len(str(error.value)) < 1000


def test_strata_without_groups_take_each_row_as_a_unit():
    data = study().assign(row=range(600))
    given = ({"strata": "g"}, {"strata": "g", "groups": "row"})
    same_fit(*(proximal(FORMULA, data, cov_type="cluster", cov_kwds=own) for own in given))


def test_a_glm_counts_its_frequency_weights():
    data = study()
    glm = smf.glm("y ~ a + x", data, freq_weights=data.s).fit()
    table = compare_fits({"Ours": proximal(FORMULA, data, freq_weights="s"), "GLM": glm})
    assert table.to_frame().droplevel(0).loc["N"].dropna().tolist() == [data.s.sum()] * 2


def test_symbols_that_pdflatex_lacks_are_spelt_out():
    assert latex("CD4⁺") == r"CD4\textsuperscript{+}"
    assert latex("kg⁻¹") == r"kg\textsuperscript{$-$}\textsuperscript{1}"
    symbols = [*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA)]
    symbols += [*range(0x2000, 0x200C), *range(0x2074, 0x208F), *range(0x2160, 0x216C)]
    spelt = latex("".join(map(chr, symbols)) + "5\u2032 → ℃ ⅓")
    assert not re.search(r"[^\x00-\xff]", spelt)


@pytest.mark.parametrize("unit", [0.5, 3, 400, 1e6])
def test_an_exposure_without_its_log_is_recognised_at_any_size(unit):
    data, rng = study(1500), np.random.default_rng(1)
    years = rng.uniform(0.05, 2, 1500)
    data = data.assign(t=unit * years, count=rng.poisson(2 * years * np.exp(0.3 * data.u)))
    with no_warnings(DataWarning):
        two_stage("count ~ a | z | w", data, family="poisson", offset=np.log(100 * data.t))
    with pytest.warns(DataWarning, match="looks like an exposure"):
        try:
            two_stage("count ~ a | z | w", data, family="poisson", offset="t")
        except ProxregError as error:
            assert "looks like an exposure" in str(error)


def test_the_log_of_days_to_a_first_event_gets_no_warning():
    data, rng = study(1500), np.random.default_rng(1)
    days = np.ceil(rng.exponential(400, 1500)).clip(max=365)
    with no_warnings(DataWarning):
        data = data.assign(died=days < 365, t=np.log(days))
        two_stage("died ~ a | z | w", data, family="poisson", offset="t")
