"""Parts of a model that a fit hands to the checks, whatever its method."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from proxreg._arrays import Array
from proxreg._design.design import Design, Regressions
from proxreg._design.row_sets import Arm
from proxreg._estimate import InfluenceFunction


class FirstStage(NamedTuple):
    """Where Z has to predict W."""

    rows: Arm
    labels: Mapping[str, Any]  # its level, and any step
    view: Design | None = None  # the design of its own columns, if it has only some
    remark: str = ""  # that follows the name of its rows in a message


class Restrictions(NamedTuple):
    """The over-identifying restrictions of a linear h: some values that should be zero."""

    rows: Arm
    labels: Mapping[str, Any]
    values: Array
    influence: InfluenceFunction
    regressions: Regressions
