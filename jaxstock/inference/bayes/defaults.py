"""Which quantities have priors, and the default of each: a wide lognormal, scaled to the data."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock.inference.fit import Fit, bounds
from jaxstock.inference.residuals import split

SIGMA = "sigma"
"""The scale of the residuals, which least squares does not count as a parameter."""
DEPLETION = "depletion"
"""A production model's last biomass over K."""

_CURVE = ("r", "fmsy", "msy", "k")
_MEDIAN_AND_SD = {
    "r": (0.3, 1.0),
    "b1_over_k": (0.7, 0.7),
    DEPLETION: (0.4, 1.0),
    "exponent": (2.0, 1.0),
}
_K_IN_CATCHES, _K_SD = 10.0, 1.5
_SD, _CATCHABILITY_SD = 2.0, 5.0
_USUAL_CV = 0.5
_RANGE = 8.0  # a parameter with no bounds of its own gets them this many prior sds from the median


class Default(NamedTuple):
    """A sampled parameter, with the prior that stands in its place. Numbers are logarithms."""

    parameter: str
    quantity: str
    """What the prior is of: the parameter itself, unless that is one of a production curve's."""
    centre: float
    sd: float
    lower: float
    upper: float
    """The parameter's bounds."""


def defaults(fit: Fit, origin: NDArray, given: Collection[str]) -> list[Default]:
    """For the searched parameters, closed-form catchabilities, then standard deviations."""
    setup, problem = fit.setup, fit.setup.problem
    names = [parameter.name for parameter in setup.parameters]
    # A guess helps the search, and must not move the prior.
    model: Any = fit.model
    unguessed = (
        model.replace(guesses={}).prepare(fit.data) if getattr(model, "guesses", None) else setup
    )
    rows = []
    for i, (name, quantity) in enumerate(zip(names, _quantities(fit, names, given), strict=True)):
        centre, sd = unguessed.starts[0, i], _SD
        if quantity in _MEDIAN_AND_SD:
            centre, sd = np.log(_MEDIAN_AND_SD[quantity][0]), _MEDIAN_AND_SD[quantity][1]
        elif quantity == "k":
            centre, sd = np.log(_K_IN_CATCHES * np.max(fit.state.timeseries()["catch"])), _K_SD
        elif name.startswith("q_"):
            centre, sd = origin[i], _CATCHABILITY_SD
        rows.append(Default(name, quantity, centre, sd, *(ends[i] for ends in bounds(setup))))
    log_q = split(problem, origin).log_q
    for i in np.flatnonzero(problem.scaled).tolist():
        rows.append(_unbounded(f"q_{setup.series[i].suffix}", log_q[i], _CATCHABILITY_SD))
    return rows + _scatter(fit)


def fixed(fit: Fit) -> set[str]:
    """The quantities that the model holds."""
    held = set(getattr(fit.model, "fixed", ()))
    return held | ({"r"} if "fmsy" in held else set())


def nests_solves(fit: Fit) -> bool:
    """Whether a search that runs backwards solves for the MSY that meets a fixed B1/K."""
    names = [parameter.name for parameter in fit.setup.parameters]
    return parameter_name(DEPLETION) in names and "b1_over_k" in fixed(fit)


def parameter_name(quantity: str) -> str:
    """What a search that runs backwards calls the depletion."""
    return "final_b_over_k" if quantity == DEPLETION else quantity


def _quantities(fit: Fit, names: list[str], given: Collection[str]) -> list[str]:
    """One quantity for each parameter. Those of a production model that the user gives come first.

    Any two of r or Fmsy, MSY and K set the curve. A stock that had to be fitted backwards is so
    sensitive to its first biomass that it has the default prior on its last.
    """
    swappable = [name for name in names if name in (*_CURVE, "b1_over_k", "final_b_over_k")]
    usual = [DEPLETION, "k", "r"] if "final_b_over_k" in names else ["r", "k", "b1_over_k"]
    order = dict.fromkeys([*(name for name in (*_CURVE, "b1_over_k") if name in given), *usual])
    held = fixed(fit)
    if "fmsy" in order:
        del order["fmsy" if "r" in given else "r"]
    surplus = [name for name in order if name in _CURVE and name not in held]
    surplus = surplus[2 - len(held & {"fmsy", "msy", "k"}) :]
    wanted = [name for name in order if name not in {*held, *surplus}][: len(swappable)]
    own = {parameter_name(name): name for name in wanted}
    others = (name for parameter, name in own.items() if parameter not in names)
    return [own.get(name) or (next(others) if name in swappable else name) for name in names]


def _scatter(fit: Fit) -> list[Default]:
    """Each standard deviation's median gives a typical observation the usual CV."""
    problem = fit.setup.problem
    seen, (variances, normal, _, smoothing, _) = problem.weight > 0, problem.errors
    if variances is None:
        power = 0.5 if smoothing is None else 1.0
        typical = np.median(np.asarray(problem.weight)[seen]) ** power
        return [_unbounded(SIGMA, np.log(_USUAL_CV * typical), _SD)]
    level = np.where(False if normal is None else normal, np.abs(problem.observed), 1.0)
    rows = []
    for group, name in enumerate(fit.setup.variances):
        own = seen & (variances.member[:, group] > 0) & (variances.factor > 0)
        scale = np.median(np.sqrt(problem.weight[own] / variances.factor[own]))
        centre = np.log(_USUAL_CV * scale * level[own].mean())
        rows.append(
            Default(name, name, centre, _SD, variances.lower[group], variances.upper[group])
        )
    return rows


def _unbounded(name: str, centre: float, sd: float) -> Default:
    return Default(name, name, centre, sd, centre - _RANGE * sd, centre + _RANGE * sd)
