"""One regression on a design, in the user's units, and each row's influence on it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from proxreg._arrays import Array, is_positive, selection
from proxreg._bridges.base import Influence
from proxreg._data.sums import add_all
from proxreg._design.block import Block
from proxreg._design.design import Design
from proxreg._design.rank import check_columns
from proxreg._errors import IdentificationError, listing
from proxreg._estimate import InfluenceFunction
from proxreg._regression.equations import SOLVERS, DivergenceError, outcome_gram, times
from proxreg._regression.families import HAZARDS, Response

_COLLINEAR = 1e-7  # a regressor this close to the span of the others, in its own SDs


class Regression:
    """A regression of a response on an intercept and the following regressors, in this order.

    Parameters
    ----------
    roles
        The roles of the design's columns that are regressors.
    predicted
        Other regressions, whose linear predictors are regressors. The influence values allow for
        their estimation.
    further
        Named combinations of the working columns.
    outcome
        The outcome's name, if it is a regressor. It must be 0 or 1.
    """

    def __init__(
        self,
        design: Design,
        response: Response,
        roles: Sequence[str],
        predicted: Sequence[Regression] = (),
        further: Mapping[str, Array] | None = None,
        outcome: str | None = None,
    ) -> None:
        basis, self.response, self._predicted = design.basis, response, predicted
        self.positions = positions = basis.positions("intercept", *roles)
        # X goes before the treatment, so that a rank failure between them names the treatment.
        check_columns(design, None, basis.positions("intercept", *sorted(roles, key="x".__ne__)))
        added = [(first.response.name, first.predictor) for first in predicted]
        added += [(name, np.r_[own, 0]) for name, own in (further or {}).items()]
        size = len(basis.columns) + 1
        added += [(outcome, np.eye(size)[-1])] if outcome else []
        names = [*basis.names(positions), *(name for name, _ in added)]

        columns = np.column_stack([selection(size, positions), *(own for _, own in added)])
        own = basis.to_user_units(selection(size - 1, positions))[positions]
        to_user = block_diag(own, np.eye(len(added)))
        # A constant moves only the intercept, and would cost precision.
        to_user[0, len(positions) :] = -columns[0, len(positions) :]
        columns[0, len(positions) :] = 0
        self.columns = columns[:-1]  # which span the regressors, but for the outcome

        gram = columns.T @ outcome_gram(design) @ columns
        whitening = self._whitening(gram)
        first = int(response.family is HAZARDS)  # which has no intercept
        self.names, self._whitened = names[first:], whitening[:, first:]
        self._to_user = (to_user @ self._whitened)[first:]
        try:
            self.solution = SOLVERS[response.family](design, response, columns @ whitening)
        except (DivergenceError, np.linalg.LinAlgError) as error:
            spreads = np.r_[basis.scales[positions], np.sqrt(gram.diagonal()[len(positions) :])]
            raise self._failure(getattr(error, "direction", None), spreads[first:]) from None

        # The predictor is that of the user's own columns, with the outcome at zero.
        self._to_predictor = self.solution.mapping.copy()
        self._to_predictor[0] -= first * to_user[0] @ self._whitened
        self._to_predictor[-1] = 0

    def _whitening(self, gram: Array) -> Array:
        """Return the triangular matrix that makes the regressors orthonormal."""
        scales = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        gram = gram / np.outer(scales, scales)
        if not is_positive(gram - _COLLINEAR**2 * np.eye(len(gram))):
            raise uncorrelated_error() if self._predicted else self._failure(None, scales)
        root = np.linalg.cholesky(gram)
        return solve_triangular(root, np.diag(1 / scales), lower=True).T

    def _failure(self, direction: Array | None, spreads: Array) -> IdentificationError:
        cause = "its regressors may predict it perfectly, or leave no variation"
        if direction is not None and np.isfinite(direction).all() and direction.any():
            sizes = np.abs(self._to_user @ direction) * spreads
            worst = [self.names[j] for j in np.argsort(-sizes) if sizes[j] > sizes.max() / 20]
            cause = (
                f"it never varies in some rows that {listing(worst, 3)} can set apart "
                "(separation), so their coefficients are infinite"
            )
        return IdentificationError(
            f"The {self.response.family.name} regression of {self.response.name!r} does not "
            f"converge: {cause}. Merge rare levels, or remove such terms."
        )

    @property
    def coefficients(self) -> Array:
        return self._to_user @ self.solution.coefficients

    @property
    def predictor(self) -> Array:
        """The linear predictor, as a combination of the working columns and the outcome."""
        return self._to_predictor @ self.solution.coefficients

    def working_response(self, block: Block) -> Array:
        """Return the values whose least-squares regression has this regression's slopes."""
        solution = self.solution
        return times(self.predictor, block) + solution.residuals(block) / solution.slope

    def places(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def influence(self, places: Sequence[int]) -> InfluenceFunction:
        """Return the rows' influence on some of the coefficients."""
        return self._influence_on(self._to_user[places].T)

    def _influence_on(self, gradient: Array) -> InfluenceFunction:
        """Return the influence on ``gradient.T @ solution.coefficients``."""
        solution, through = self.solution, []
        directions = np.linalg.solve((solution.gains @ solution.mapping).T, gradient)
        for own, first in zip(self._whitened[len(self.positions) :], self._predicted, strict=False):
            # The mean scores' derivative in a predictor, through the regressor and the residual.
            pull = np.outer(own, solution.residual_totals)
            pull -= (own @ solution.coefficients) * solution.gains
            through.append(first._influence_on((pull @ first._to_predictor).T @ directions))
        return partial(_stacked, partial(solution.scores, directions), through)


def _stacked(
    own: InfluenceFunction, through: Sequence[InfluenceFunction], block: Block
) -> Influence:
    found = own(block)  # whose `rest` is zero
    return replace(found, rest=add_all(f(block).values for f in through)) if through else found


def uncorrelated_error() -> IdentificationError:
    return IdentificationError(
        "Given X and the treatment, Z is uncorrelated with W (or with a combination of its "
        "columns). Use proxies that both reflect the confounder."
    )
