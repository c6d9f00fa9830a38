"""One linear bridge in some rows, for any response: a step of cross-proxy balancing."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space

from proxreg._arrays import Array
from proxreg._bridges.outcome_moments import LinearOutcomeMoments
from proxreg._design.design import Design
from proxreg._design.row_sets import Arm


class Step:
    """Solves ``Σ K_zx (v - h) = 0`` in some rows, for an h that is linear in K_wx.

    With ``t = K' D v`` over those rows, h's coefficients on the working columns K are
    ``response @ t``. And the weights ``D K (m @ response)`` give K_wx the means m: they are q's.
    """

    def __init__(self, design: Design, rows: Arm) -> None:
        regressors, instruments = design.basis.given_x("w"), design.basis.given_x("z")
        model = LinearOutcomeMoments(design, rows, regressors, instruments)
        model.estimate("one-step")
        self.rows, self.response, self.instruments = rows, model.response, instruments
        self._cross = model.cross_moments

    @property
    def surplus(self) -> Array:
        """The combinations of K_zx that are orthogonal to K_wx, as columns of coefficients on K."""
        found = np.zeros((len(self.response), -np.diff(self._cross.shape)[0]))
        if found.size:
            found[self.instruments] = null_space(self._cross.T, 0)
        return found
