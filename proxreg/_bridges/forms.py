"""The forms that h and q can take, and the fitting of the two that the options ask for."""

from __future__ import annotations

from functools import cached_property
from typing import Any, TypeVar

from proxreg._bridges.base import FittedBridge, FittingContext, OutcomeBridge, TreatmentBridge
from proxreg._bridges.kernel import KernelOutcome, KernelTreatment
from proxreg._bridges.outcome import LinearOutcome, LogitOutcome, LogOutcome, PooledOutcome
from proxreg._bridges.treatment import ExponentialTreatment, LinearTreatment, LogitTreatment
from proxreg._bridges.user import UserOutcome, UserTreatment
from proxreg._design.design import Design
from proxreg._errors import DataError, IdentificationError, ProxregError, check_choice
from proxreg._options import Bridge, Options

# The one list of forms. The first of each is the default.
FORMS: dict[str, tuple[type[FittedBridge], ...]] = {
    "h": (LinearOutcome, PooledOutcome, LogOutcome, LogitOutcome, KernelOutcome, UserOutcome),
    "q": (LinearTreatment, LogitTreatment, ExponentialTreatment, KernelTreatment, UserTreatment),
}

_Fitted = TypeVar("_Fitted")


def form_of(bridge: str, options: Options) -> type[FittedBridge]:
    """Return the form that ``h=`` or ``q=`` names, or refuse the name."""
    given = getattr(options, bridge)
    for form in FORMS[bridge]:
        if given is None or isinstance(given, form.settings_class or ()):
            return form
    if callable(given):
        raise ProxregError(
            f"A function needs parameters to start from: {bridge}=Bridge(function, start)."
        )
    named = {form.name: form for form in FORMS[bridge] if form.settings_class is not Bridge}
    check_choice(bridge, given, named)
    return named[given]


def outcome_form(design: Design, options: Options) -> type[FittedBridge]:
    return PooledOutcome if design.treatment.is_continuous else form_of("h", options)


class Bridges:
    """h and q, each fitted when it is first asked for, or the error that kept it from being so."""

    def __init__(self, design: Design, options: Options, is_hasty: bool = False) -> None:
        self._design, self.options, self._shared = design, options, FittingContext(is_hasty)

    def _attempt(self, form: type[FittedBridge]) -> Any:
        try:
            return form(self._design, self.options, self._shared)
        except (DataError, IdentificationError) as error:
            return error.with_traceback(None)

    @cached_property
    def outcome(self) -> OutcomeBridge | ProxregError:
        return self._attempt(outcome_form(self._design, self.options))

    @cached_property
    def treatment(self) -> TreatmentBridge | ProxregError:
        if self._design.treatment.is_continuous:
            return IdentificationError(
                "A continuous treatment has no treatment bridge q. To use one, cut the "
                "treatment into arms."
            )
        return self._attempt(form_of("q", self.options))

    @property
    def h(self) -> OutcomeBridge:
        return _unwrap(self.outcome)

    @property
    def q(self) -> TreatmentBridge:
        return _unwrap(self.treatment)

    @property
    def fitted(self) -> dict[str, OutcomeBridge | TreatmentBridge]:
        both = {"h": self.outcome, "q": self.treatment}
        return {k: v for k, v in both.items() if not isinstance(v, ProxregError)}


def _unwrap(bridge: _Fitted | ProxregError) -> _Fitted:
    if isinstance(bridge, ProxregError):
        raise type(bridge)(*bridge.args)
    return bridge
