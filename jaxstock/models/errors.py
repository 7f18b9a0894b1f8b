"""How a model's observations scatter about its predictions. The default is least squares."""

from typing import Any, NamedTuple


class Variances(NamedTuple):
    """An observation's variance is ``(known + factor v**2) / weight``, with v that of its group."""

    known: Any
    """By year and series."""
    factor: Any
    member: Any
    """By series and group: 1 for its own, if it has one."""
    lower: Any
    """By group, on ``ln v``."""
    upper: Any
    constant: Any
    """What the penalties' own standard deviations add to the negative log-likelihood."""
    added: Any
    """None if no series has both parts, so that v has a closed form."""


class Errors(NamedTuple):
    variances: Variances | None = None
    """Given for maximum likelihood."""
    normal: Any = None
    """By series: whether its errors are normal, and its observations not logarithms."""
    q_weight: Any = None
    """By year and series: the weights of the mean that gives q, if not the observations' own."""
    smoothing: Any = None
    """Given for least absolute values: see `jaxstock.models.loss`."""
    guides: Any = None
    """A zero for each of the last penalties that only guides a search along a corner: it is always
    zero, and its derivative supplies the curvature that Gauss-Newton would miss there."""
