"""One linear bridge in some rows, for any response: a step of cross-proxy balancing."""

from __future__ import annotations

import numpy as np

from proxreg._arrays import Array, selection
from proxreg._bridges.outcome_moments import LinearOutcomeMoments
from proxreg._design.design import Design
from proxreg._design.row_sets import Arm


class Step:
    """Solves ``Σ K_zx (v - h) = 0`` in some rows, for an h that is linear in K_wx.

    With ``t = K' D v`` over those rows, h's coefficients on the working columns K are
    ``response @ t``. And the weights ``D K (m @ response)`` give K_wx the means m: they are q's.
    """

    def __init__(
        self, design: Design, rows: Arm, view: Design | None = None, is_ordinary: bool = False
    ) -> None:
        """`view` has some of the design's columns. An ordinary step is a regression on them."""
        basis, self.rows, self.view = (view or design).basis, rows, view
        shared = basis.given_x(*["a"] * (view is not None))
        sides = ("zw", "zw") if is_ordinary else ("w", "z")
        regressors, instruments = (np.r_[shared, basis.positions(*side)] for side in sides)
        model = LinearOutcomeMoments(view or design, rows, regressors, instruments)
        model.estimate("one-step")
        self.response, self._cross = model.response, model.cross_moments
        self.instruments = selection(len(basis.columns), instruments)  # as coefficients on K
        if view is not None:
            rotation = view.coding.rotation_from(design.coding)
            assert rotation is not None
            self.response = rotation @ self.response @ rotation.T
            self.instruments = rotation @ self.instruments

    @property
    def surplus(self) -> Array:
        """The combinations of K_zx that are orthogonal to K_wx, as columns of coefficients on K."""
        return self.instruments @ np.linalg.svd(self._cross)[0][:, self._cross.shape[1] :]
