"""Risk over a grid of quotas, and the largest quota at a given risk."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock.advice.checks import check_risk
from jaxstock.advice.forecast import make_plan
from jaxstock.advice.limits import Limit, standard_limit
from jaxstock.advice.options import Forecast, Risk
from jaxstock.advice.schedule import Plan, by_quota
from jaxstock.compiling import compiled
from jaxstock.errors import InputError, warn
from jaxstock.inference.functions import element_names, explained_tracing
from jaxstock.inference.uncertainty import Draw, Uncertainty
from jaxstock.text import rounded

_QUOTAS_PER_CALL = 16
_BISECTIONS = 12  # the largest quota is found to 1/4096 of a grid step
_NOTABLE_SHARE_CAPPED = 0.05


@dataclass(frozen=True)
class AtQuotas:
    """By quota: each signed function of the outcome, then whether F is capped.

    Hashable, so that compiled code is reused while the functions stay the same.
    """

    functions: tuple[Callable[[Any], Any], ...]
    signs: tuple[int, ...]

    def __call__(self, plan: Plan, quotas: Array, draw: Draw, state: Any) -> Array:
        def at(quota: Array) -> Array:
            outcome = plan.project(state, by_quota(quota), draw.noise)
            values = [
                sign * jnp.reshape(function(outcome), ())
                for function, sign in zip(self.functions, self.signs, strict=True)
            ]
            return jnp.stack([*values, outcome.capped.any()])

        return jax.vmap(at)(quotas).ravel()


class RiskTable:
    """The risk of each quota by each method.

    Attributes:
        table: A row per method, quota and quantity. ``mc_error`` is the probability's Monte Carlo
            standard error. ``capped`` is true where the estimated stock cannot give the quota or
            an earlier year's; ``capped_share`` is the share of replicates that cannot.
        year: The year of the quota.
        limits: The event behind each quantity.
        assumptions: What each forecast setting was, and where a default came from.
    """

    def __init__(
        self,
        methods: Uncertainty | Sequence[Uncertainty],
        forecast: Forecast | None,
        settings: Risk,
        limits: Mapping[str, Limit] | None = None,
    ) -> None:
        self.methods = by_name(methods)
        if not isinstance(settings, Risk):
            raise InputError("risk needs its settings: a [risk] table, or Risk(quotas=...).")
        self.settings, forecast = settings, forecast or Forecast()
        fit = next(iter(self.methods.values())).fit
        check_risk(fit.model, fit.data, settings)
        self.year = fit.years[-1] + len(forecast.years)
        self.limits = {
            name: standard_limit(name, reference, self.year)
            for name, reference in settings.references.items()
        }
        self._plans = {}
        targets = ["fmsy"] * any("msy" in name for name in settings.references)
        for name, method in self.methods.items():
            held = method.name == "delta" and settings.delta == "fixed-catch"
            self._plans[name], self.assumptions = make_plan(
                method.fit, forecast, targets, fixed_catch=held
            )
        for name, limit in (limits or {}).items():
            self._add(name, limit, fit.state)
        if not self.limits:
            raise InputError("give at least one reference, such as biomass = 50000.", ("risk",))
        self._quantities = AtQuotas(
            tuple(limit.quantity for limit in self.limits.values()),
            tuple(limit.sign for limit in self.limits.values()),
        )
        tables = [self._at(name, np.array(settings.quotas)) for name in self.methods]
        self.table: pd.DataFrame = pd.concat(tables, ignore_index=True)
        self.warnings = tuple(self._warnings(forecast))
        warn(self.warnings)

    def largest_quota(self, level: float | Sequence[float] | None = None) -> pd.DataFrame:
        """The largest quota up to which the risk never passes ``level``.

        It is found by bisection between the grid's quotas, and lies between zero and the last of
        them. ``quota`` is NaN, and ``note`` says why, where there is none. ``mc_error`` is its
        Monte Carlo standard error: that of the risk, over the risk's slope across the grid's step.

        Args:
            level: One risk or several. The default is the settings' ``levels``.
        """
        given = (
            self.settings if level is None else self.settings.replace(levels=np.atleast_1d(level))
        )
        searches = [self._largest(name, given.levels) for name in self.methods]
        return pd.concat(searches, ignore_index=True)

    def _add(self, name: str, limit: Limit, state: Any) -> None:
        if name in self.limits or not isinstance(limit, Limit):
            raise InputError(f"limits['{name}'] must be a Limit, with a name that is not in use.")
        plan = next(iter(self._plans.values()))
        example = jax.device_get(_example(plan, state, np.float64(self.settings.quotas[-1])))
        if len(element_names(limit.quantity, example, name)) != 1:
            raise InputError(f"the quantity of '{name}' must return one number, such as o.ssb[-1].")
        # A new wrapper, as the function may read variables that have changed since it last ran.
        fresh = replace(limit, quantity=lambda outcome: limit.quantity(outcome))
        self.limits[name] = replace(fresh, label=limit.label or name)

    def _at(self, method: str, quotas: NDArray) -> pd.DataFrame:
        signs = np.array([*self._quantities.signs, 1])
        references = signs * [*(limit.reference for limit in self.limits.values()), 0]
        blocks = []
        for first in range(0, len(quotas), _QUOTAS_PER_CALL):
            block = np.resize(quotas[first : first + _QUOTAS_PER_CALL], _QUOTAS_PER_CALL)
            function = Partial(self._quantities, self._plans[method], block)
            with explained_tracing():
                result = self.methods[method].evaluate(function, self._plans[method].n_noise)
            chance = result.probability_below(np.tile(references, len(block)))
            error = result.probability_error(np.tile(references, len(block)))
            columns = [result.estimate, result.se, result.bias, result.adjusted, chance]
            columns += [error, result.mean]
            blocks.append(np.reshape(columns, (len(columns), len(block), -1)))
        estimate, se, bias, adjusted, probability, error, mean = np.hstack(blocks)[:, : len(quotas)]
        figures = {
            "estimate": signs * estimate,
            "se": se,
            "bias": signs * bias,
            "adjusted": signs * adjusted,
            "probability": probability,
            "mc_error": error,
        }
        per_quota = len(self.limits)
        return pd.DataFrame(
            {
                "method": method,
                "quota": np.repeat(quotas, per_quota),
                "quantity": list(self.limits) * len(quotas),
                **{name: values[:, :-1].ravel() for name, values in figures.items()},
                "capped": np.repeat(estimate[:, -1] > 0, per_quota),
                "capped_share": np.repeat(mean[:, -1].clip(0, 1), per_quota),
            }
        )

    def _largest(self, method: str, levels: Sequence[float]) -> pd.DataFrame:
        def risks(table: pd.DataFrame) -> NDArray:
            return table["probability"].to_numpy().reshape(-1, len(self.limits))

        grid = np.array([0.0, *self.settings.quotas])
        own_rows = self.table[self.table["method"] == method]
        on_grid = np.vstack([risks(self._at(method, grid[:1])), risks(own_rows)])
        quantity = np.repeat(np.arange(len(self.limits)), len(levels))
        level, searches = np.tile(levels, len(self.limits)), np.arange(len(quantity))
        unsafe = ~(on_grid[:, quantity] <= level)
        first = np.where(unsafe.any(axis=0), unsafe.argmax(axis=0), len(grid))
        low, high = grid[np.maximum(first - 1, 0)], grid[np.minimum(first, len(grid) - 1)]
        rise = on_grid[np.minimum(first, len(grid) - 1), quantity] - on_grid[first - 1, quantity]
        per_risk = np.where(high > low, high - low, np.nan) / np.where(rise > 0, rise, np.nan)
        for _ in range(_BISECTIONS if (high > low).any() else 0):
            middle = (low + high) / 2
            safe = risks(self._at(method, middle))[searches, quantity] <= level
            low, high = np.where(safe, middle, low), np.where(safe, high, middle)
        found = self._at(method, low).iloc[searches * len(self.limits) + quantity]
        capped = found["capped"].to_numpy()
        unknown = np.isnan(on_grid[np.minimum(first, len(grid) - 1), quantity])
        notes = {
            "the risk is unknown": unknown,
            "the risk is higher even with no catch": first == 0,
            "the stock cannot give this quota, or an earlier year's": capped,
            "at least this: the grid ends here": first == len(grid),
        }
        return pd.DataFrame(
            {
                "method": method,
                "quantity": np.array(list(self.limits))[quantity],
                "level": level,
                "quota": np.where(unknown | (first == 0), np.nan, low),
                "mc_error": found["mc_error"].to_numpy() * per_risk,
                "note": np.select(list(notes.values()), list(notes), ""),
            }
        )

    def _warnings(self, forecast: Forecast) -> Iterator[str]:
        table, cap = self.table, f"F is capped at {forecast.max_f:g}"
        if table["capped"].any():
            yield (
                f"With a quota of {rounded(table['quota'][table['capped']].min())} or more in "
                f"{self.year}, the estimated stock cannot give the forecast's catches. {cap}, and "
                "those rows are flagged."
            )
        often = table[~table["capped"] & (table["capped_share"] > _NOTABLE_SHARE_CAPPED)]
        if len(often):
            yield (
                f"With a quota of {rounded(often['quota'].min())} or more in {self.year}, over "
                f"{_NOTABLE_SHARE_CAPPED:.0%} of replicates cannot give the forecast's catches. "
                f"{cap} in those."
            )
        delta = table[table["method"] == "delta"]
        curved = delta[delta["bias"].abs() > delta["se"] + 1e-9 * delta["estimate"].abs()]
        for name, quotas in curved.groupby("quantity", sort=False)["quota"]:
            yield (
                f"The delta method's bias of {name} exceeds its standard error at quotas from "
                f"{rounded(quotas.min())} to {rounded(quotas.max())}. Do not use its risk there."
            )

    def __repr__(self) -> str:
        wide = self.table.pivot(index="quota", columns=["quantity", "method"], values="probability")
        wide = wide[[(quantity, method) for quantity in self.limits for method in self.methods]]
        heading = f"Risk by quota in {self.year}"
        if (error := self.table["mc_error"].max()) > 0:
            heading += f"; Monte Carlo standard error at most {error:.3f}"
        return f"{heading}\n{wide.to_string(float_format='{:.2f}'.format)}"


def by_name(methods: Uncertainty | Sequence[Uncertainty]) -> dict[str, Uncertainty]:
    given = list(methods) if isinstance(methods, Sequence) else [methods]
    if not given or not all(isinstance(method, Uncertainty) for method in given):
        raise InputError("risk needs at least one method, such as [delta(fit), bootstrap(fit)].")
    if len({method.fit.years[-1] for method in given}) > 1:
        raise InputError("these fits end in different years, so their quotas do not compare.")
    named: dict[str, Uncertainty] = {}
    for method in given:
        repeats = sum(other.name == method.name for other in named.values())
        named[f"{method.name} {repeats + 1}" if repeats else method.name] = method
    return named


@compiled
def _example(plan: Plan, state: Any, quota: Array) -> Any:
    return plan.project(state, by_quota(quota))
