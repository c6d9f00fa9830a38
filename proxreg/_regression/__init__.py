"""Ordinary regressions on a design, for the stages of `two_stage` and for checks of any fit."""
