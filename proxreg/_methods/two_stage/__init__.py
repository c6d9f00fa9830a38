"""Proximal regression: each W is regressed on (A, X, Z), and the outcome on (A, X) and those fits.

A first stage's linear predictor is, up to scale, the confounder's mean given (A, X, Z). So it can
stand in for the confounder in the second.
"""
