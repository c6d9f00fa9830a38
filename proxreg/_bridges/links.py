"""The links of an outcome bridge that is not linear."""

from __future__ import annotations

import numpy as np
from scipy import special

from proxreg._arrays import Array


class Link:
    """From an index to a mean between 0 and `upper`. Derivatives are in terms of the mean."""

    name: str
    upper: float
    bounds: str  # in words

    def mean(self, index: Array) -> Array:
        raise NotImplementedError

    def index(self, mean: float) -> float:
        raise NotImplementedError

    def slope(self, mean: Array) -> Array:
        raise NotImplementedError

    def bend(self, mean: Array) -> Array:
        raise NotImplementedError


class LogLink(Link):
    name, upper, bounds = "log", np.inf, "of zero or more"

    def mean(self, index: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(index)

    def index(self, mean: float) -> float:
        return float(np.log(mean))

    def slope(self, mean: Array) -> Array:
        return mean

    def bend(self, mean: Array) -> Array:
        return mean


class LogitLink(Link):
    name, bounds = "logit", "between 0 and 1"

    def __init__(self, upper: float = 1.0) -> None:
        self.upper = upper

    def mean(self, index: Array) -> Array:
        return self.upper * special.expit(index)

    def index(self, mean: float) -> float:
        return float(special.logit(mean / self.upper))

    def slope(self, mean: Array) -> Array:
        return mean * (1 - mean / self.upper)

    def bend(self, mean: Array) -> Array:
        return self.slope(mean) * (1 - 2 * mean / self.upper)
