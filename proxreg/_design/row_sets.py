"""The rows in which a model is fitted: an arm, all the rows, or a set that a method defines."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from proxreg._arrays import Array
from proxreg._data.rows import Part


@dataclass(frozen=True)
class RowSet:
    """Some rows, such as the treated controls. It serves wherever an arm does."""

    name: str  # as a message has it; two sets of one name are the same set
    members: Callable[[Part], Array] = field(compare=False)


Arm = int | RowSet | None  # the position of a treatment's level, a set of rows, or all the rows


def is_in(arm: Arm, part: Part) -> Array:
    """Mark the rows of an arm."""
    if isinstance(arm, RowSet):
        return arm.members(part)
    return np.ones(len(part), dtype=bool) if arm is None else part.treatment == arm
