"""Stands in for the class of state-space fits, until its last users test `Fit.estimator`."""

from typing import Any

from jaxstock.inference.fit import Fit


class _HasStates(type):
    def __instancecheck__(cls, fit: Any) -> bool:
        return isinstance(fit, Fit) and fit.estimator.has_states


class LatentFit(metaclass=_HasStates):
    pass
