"""What an estimator needs from a bridge.

Arms are positions in the treatment's levels. Values come a block of rows at a time, and
nothing here is ever n by n. A product with a smoother takes two steps: each block's `pull`
is summed, and the total is then spread back over the rows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from proxreg._arrays import Array
from proxreg._design.block import Block
from proxreg._design.design import Design, Regressions
from proxreg._errors import ProxregError
from proxreg._options import Options

RowFunction = Callable[[Block], Array]


@dataclass(frozen=True, eq=False)
class Influence:
    """A block's influence values, ``weights * residuals + rest``, with a column per quantity.

    The residual term stands apart so that HC2 and HC3 can scale it.
    """

    weights: Array
    residuals: Array
    rest: Array | float = 0.0

    @classmethod
    def whole(cls, values: Array) -> Influence:
        """Take values with no one residual term, which leverage then scales whole."""
        return cls(values, np.ones((len(values), 1)))

    @property
    def values(self) -> Array:
        products = self.weights * self.residuals
        return products if isinstance(self.rest, float) and not self.rest else products + self.rest


@dataclass(frozen=True)
class OverIdentification:
    """Hansen's J for one set of moments."""

    statistic: float
    df: int


@dataclass
class FittingContext:
    """What the fitting of h and that of q have in common."""

    is_hasty: bool = False  # a check's refit gives up early
    kernels: dict[Any, Any] = field(default_factory=dict)  # moments, by their settings


class FittedBridge(ABC):
    """A fitted bridge function of one kind of proxy and X."""

    name: ClassVar[str]  # what h= or q= calls this form
    settings_class: ClassVar[type | None] = None  # whose instances ask for it too
    symbol: ClassVar[str]  # "h" or "q"
    proxies: ClassVar[str]  # the role of its own proxies
    description: str
    is_linear = False  # in the intercept, X and its own proxies
    is_parametric = True
    is_pooled = False

    def __init__(self, design: Design, options: Options, shared: FittingContext) -> None:
        """Fit the bridge."""
        self.design, self._shared = design, shared

    @abstractmethod
    def fitted(self, arm: int, block: Block) -> Array:
        """Evaluate the bridge in a block of the design, with the treatment set to `arm`."""

    @abstractmethod
    def predict(self, matrix: Array, arm: int) -> Array:
        """Evaluate it at new rows of the working matrix."""

    @property
    def option(self) -> str:
        """The form as a user would write it."""
        return f'{self.symbol}="{self.name}"'

    @property
    def arms(self) -> list[int]:
        """The arms at which the bridge can be evaluated."""
        return self.design.treatment.bridged_arms

    @property
    def positions(self) -> Array:
        """The columns that it is a function of, in the order that they are reported."""
        return self.design.basis.positions("intercept", *["a"] * self.is_pooled, self.proxies, "x")

    @property
    def reported(self) -> tuple[list[str], Array]:
        """The names of the parameters that the user sees, and their map from `coefficients`."""
        basis = self.design.basis
        return basis.names(self.positions), basis.to_user_units(np.eye(len(basis.columns)))[
            self.positions
        ]

    def converged(self, arm: int) -> bool:
        return True

    @property
    def is_solved(self) -> bool:
        return all(map(self.converged, self.arms))

    def coefficients(self) -> dict[int | None, Array]:
        """Return the coefficients on the working columns, by arm (None if pooled)."""
        raise self._not_parametric()

    def coefficient_influence(self, arm: int | None) -> Callable[[Block], Influence]:
        """Return the rows' influence on `coefficients`."""
        raise self._not_parametric()

    @property
    def regressions(self) -> Regressions:
        """The regressions whose leverage shrinks its residuals: by default, on (1, Z, X)."""
        return dict.fromkeys(self.arms, self.design.basis.given_x("z", "instruments"))

    @property
    def is_projected(self) -> bool:
        """Whether its proxies outnumber its moments, and were cut down to them."""
        return False

    @property
    def over_identified(self) -> list[int | None]:
        """The arms (None if pooled) that have more moments than parameters."""
        return []

    def hansen_j(self, arm: int | None) -> OverIdentification:
        raise self._not_parametric()

    def _not_parametric(self) -> ProxregError:
        return ProxregError(
            f"A {self.name} bridge has no coefficients to report. Use .fitted or .predict()."
        )


class OutcomeBridge(FittedBridge):
    """h(W, a, X). Its derivative in Y is the smoother S(a)."""

    symbol, proxies = "h", "w"
    is_smoother = True  # h(a) = S(a) Y, so that estimators have implied weights
    takes_any_outcome = True

    @abstractmethod
    def pull(self, values: Array, arm: int, block: Block) -> Array:
        """Return a block's share of what `smoother` needs, for ``values' S(a)``."""

    @abstractmethod
    def smoother(self, pulled: Array, arm: int) -> RowFunction:
        """Return ``values' S(a)``: the derivative of ``values @ h(a)`` in Y.

        Multiplied by the residuals, this is also how the estimation of h enters the
        influence function of ``values @ h(a)``.
        """

    def over_target(self, arm: int) -> tuple[float, Array] | None:
        """Return the target's mean of h(a), and its pull, if they need no pass over the rows."""
        return None

    def ignores(self, q: TreatmentBridge, arm: int) -> bool:
        """Tell whether AIPW is g-computation, whatever the coefficients of `q`."""
        return False

    def as_treated(self, block: Block) -> Array:
        """Return h(W, A, X) at each row's own treatment; Y itself in an arm with no bridge."""
        values = block.outcome
        for arm in self.arms:
            values = np.where(block.in_arm(arm), block.once(self.fitted, arm), values)
        return values

    def residuals(self, block: Block) -> Array:
        return block.outcome - self.as_treated(block)


class TreatmentBridge(FittedBridge):
    """q(Z, a, X)."""

    symbol, proxies = "q", "z"

    def weights(self, arm: int, block: Block) -> Array:
        """Return ω_q(a): q scaled to weights, and zero outside the arm."""
        return self.fitted(arm, block) * block.arm_shares(arm) / self.design.target_share

    def has_sandwich(self, arm: int) -> bool:
        """Tell whether the stacked sandwich applies. If not, the weights form does."""
        return False

    def pull(self, values: Array, arm: int, block: Block) -> Array:
        """Return a block's share of what `explained` needs."""
        raise NotImplementedError

    def explained(self, pulled: Array, arm: int) -> RowFunction:
        """Return the part of some values that balancing holds still, a function of (W, X).

        The estimation of q adds ``(τ - ω_q) * explained`` to the influence of ``ω_q @ values``.
        """
        raise NotImplementedError

    def balances_exactly(self, arm: int) -> bool:
        return False
