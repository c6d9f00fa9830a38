import numpy as np
import pytest

from tests.studies.rows import HOLDS
from tests.studies.run import replicate


@pytest.mark.parametrize("row", HOLDS, ids=lambda row: f"{row.design}: {row.fit}")
@pytest.mark.slow
def test_one_replicate_of_each_row_lands_near_its_truth(row):
    assert np.abs(replicate(row, 0, "holds")["error"]) < 0.5
