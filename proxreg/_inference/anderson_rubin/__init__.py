"""Confidence sets that stay valid with weak proxies.

For given coefficients η of W, a linear outcome bridge implies two restrictions that ordinary
regressions can test however weak the proxies are: Z does not predict Y - Wη given X,
and the effect is β. The statistic is the Wald form of both, and the set holds each β
at which its minimum over η is under a critical value. This is the subvector
Anderson-Rubin set.

Only `regressions` sees the data. It reduces them to `restrictions`, a few small matrices, in
which `search` finds the set: from the inside with `witnesses`, from the outside with `boxes`.
The homoskedastic set needs no search, and is in `quadric`. `ratios` builds the set of a
ratio from those of several contrasts.
"""
