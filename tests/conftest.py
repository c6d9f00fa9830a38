import sys

import pytest
from threadpoolctl import threadpool_limits

from tests.helpers import study


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    """The matrices are small, and BLAS threads only slow them."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _no_open_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def data():
    return study()


@pytest.fixture
def three():
    return study(900, arms=3)
