"""A derived design equals one built afresh, and takes no pass that it could do without."""

from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

from proxreg import proximal
from proxreg._data.rows import MemoryRows
from proxreg._design.block import Multipliers
from tests.helpers import FORMULA, close


@pytest.fixture
def design(data):
    return proximal(FORMULA, data, weights="s", estimand="att")._analysis.first.design


def afresh(design, **fields):
    return design.derive(rows=design.rows.mapped(lambda part: replace(part, **fields)))


def assert_same_sums(first, second):
    close(first.target_share, second.target_share)
    close(first.census.outcomes, second.census.outcomes)
    close(first.outcome_span, second.outcome_span)
    for arm in (0, 1):
        close(first.gram(arm), second.gram(arm))
        close(first.outcome_moments(arm), second.outcome_moments(arm), 1e-8)


def test_a_design_cannot_be_changed(design):
    with pytest.raises(FrozenInstanceError):
        design.rows = None


def test_another_outcome(design, data):
    before, outcome = design.mean_outcome(0), data.dose.to_numpy() + 1e4
    derived = design.derive(outcome=outcome)
    assert derived.basis is design.basis and design.mean_outcome(0) == before
    assert_same_sums(derived, afresh(design, outcome=outcome))
    close(derived.gather(lambda block: block.outcome), outcome)


def test_multipliers_last_through_a_change_of_outcome_or_columns(design, data):
    means, outcome = np.random.default_rng(0).exponential(size=len(data)), data.dose.to_numpy()
    derived = design.derive(multipliers=Multipliers(means)).derive(outcome=outcome)
    expected = afresh(design, outcome=outcome, weights=data.s.to_numpy() * means)
    assert_same_sums(derived, expected)
    assert_same_sums(derived.derive(columns=design.basis.columns), expected)


def test_a_rotation_takes_no_pass(design, monkeypatch):
    rotation = np.triu(np.ones((len(design.basis.columns),) * 2))
    coding = design.coding.rotated(replace(design.basis), rotation)
    monkeypatch.setattr(MemoryRows, "total", None)
    derived = design.derive(columns=coding)
    close(derived.gram(None), rotation.T @ design.gram(None) @ rotation)
    close(derived.total(lambda block: block.totals(block.shares)), derived.means(None))
