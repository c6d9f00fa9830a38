import matplotlib
import pytest

from proxreg import proximal
from tests.helpers import AWKWARD, study

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def awkward():
    """A fit whose names and levels would all be markup somewhere."""
    data = study(1500, arms=3)
    data["a"] = data.a.map(dict(enumerate(AWKWARD[:3])))
    data["g"] = (data.site % 5).map(dict(enumerate(AWKWARD)))
    names = dict(zip(["y", "z", "w", "x", "g"], AWKWARD, strict=True))
    quoted = [f"Q({name!r})" for name in AWKWARD]
    return proximal("{} ~ a | {} | {} | {} + {}".format(*quoted), data.rename(columns=names))
