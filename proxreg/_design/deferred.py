"""Sums that are put off until one is needed, and then all taken in the same pass."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from proxreg._design.block import Block
from proxreg._errors import ProxregError

_Sum = tuple[Callable[..., Any], tuple[Any, ...]]  # a function, and its arguments before the block


@dataclass
class SumQueue:
    waiting: dict[_Sum, None] = field(default_factory=dict)
    known: dict[_Sum, Any] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return SumQueue, ()  # a sum can be large, and is taken again if it is needed


class DeferredSum:
    """A sum that has been asked for."""

    def __init__(self, pending: SumQueue, total: Callable[..., Any], wanted: _Sum) -> None:
        self._pending, self._total, self._wanted = pending, total, wanted
        if wanted not in pending.known:
            pending.waiting[wanted] = None

    @property
    def value(self) -> Any:
        pending = self._pending
        if self._wanted not in pending.known:
            sums, pending.waiting = [*{self._wanted: None, **pending.waiting}], {}
            try:
                values = self._total(_each, sums)
            except ProxregError:
                if len(sums) == 1:
                    raise
                values = self._total(_each, sums := sums[:1])  # the fault may be another's
            pending.known.update(zip(sums, values, strict=True))
        return pending.known[self._wanted]


def _each(sums: list[_Sum], block: Block) -> list[Any]:
    return [function(*arguments, block) for function, arguments in sums]
