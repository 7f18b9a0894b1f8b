"""Risk over a grid of quotas, and the largest quota at a given risk."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled, explained_tracing
from jaxstock._base.labels import with_unit
from jaxstock._base.text import rounded
from jaxstock._base.threads import side_by_side
from jaxstock._base.tracing import pruned
from jaxstock.advice.bisection import Brackets, narrowed
from jaxstock.advice.checks import check_risk
from jaxstock.advice.doubts import risk_doubts
from jaxstock.advice.forecast import make_plan, project
from jaxstock.advice.limits import Limit, standard_limit
from jaxstock.advice.options import Risk
from jaxstock.errors import InputError, Serious, warn
from jaxstock.inference.bootstrap.halving import Halving
from jaxstock.inference.bootstrap.method import Bootstrap
from jaxstock.inference.functions import element_names, never_negative
from jaxstock.inference.remarks import LARGE_BIAS, large_bias
from jaxstock.inference.uncertainty import Draw, Uncertainty
from jaxstock.models.projection.options import Forecast
from jaxstock.models.projection.plan import Plan
from jaxstock.models.projection.schedule import by_quota

if TYPE_CHECKING:
    from jaxstock.plots.probabilities import Panels

_QUOTAS_PER_CALL = 16
_WHEN_CURVED = {
    "delta": "Do not use its risk there: prefer the bootstrap.",
    "robust": "Take its risk there as rough.",
}
_NOTABLE_SHARE_CAPPED = 0.05
_CERTAIN = 1e-3
_PAST = 0.1  # of a reference
_FALLS = "at least this, the risk of a smaller quota: the method fails here"
_TOO_CURVED = "the bias exceeds the standard error, so the risk is withheld"


@dataclass(frozen=True)
class AtQuotas:
    """By quota: each signed function of the outcome, then whether F is capped.

    Hashable, so that compiled code is reused while the functions stay the same.
    """

    limits: tuple[Limit, ...]

    @property
    def is_blind_to_padding(self) -> bool:
        """A limit of the user's may read the assessed years."""
        return all(limit.is_standard for limit in self.limits)

    def __call__(self, plan: Plan, quotas: Array, draw: Draw, state: Any) -> Array:
        def at(quota: Array) -> Array:
            outcome = project(plan, draw, state, by_quota(quota))
            values = [x.signed(jnp.reshape(x.quantity(outcome), ())) for x in self.limits]
            return jnp.stack([*values, outcome.capped.any()])

        return jax.vmap(pruned(at, quotas[0]))(quotas).ravel()


class RiskCurves:
    """The risk of each quota by each method.

    Attributes:
        table: A row per method, quota and quantity. ``mc_error`` is the probability's Monte Carlo
            standard error. ``capped`` is true where the estimated stock cannot give the quota or
            an earlier year's; ``capped_share`` is the share of replicates that cannot. ``note``
            marks a probability that is doubtful or withheld.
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
        self._plans, doubts = {}, list[str]()
        targets = ["fmsy"] * any("msy" in name for name in settings.references)
        for name, method in self.methods.items():
            self._plans[name], self.assumptions, found = make_plan(
                method.fit, forecast, targets, fixed_catch=holds_catch(method, settings)
            )
            doubts += [*found, *risk_doubts(method.fit, settings)]
        for name, limit in (limits or {}).items():
            self._add(name, limit, fit.state)
        if not self.limits:
            raise InputError("give at least one reference, such as biomass = 50000.", ("risk",))
        self._quantities = AtQuotas(tuple(map(unlabelled, self.limits.values())))
        grid = np.array([0.0, *settings.quotas])
        tables = side_by_side(*(partial(self._at, name, grid) for name in self.methods))
        count = len(self.limits)
        self._with_no_catch = {k: x[:count] for k, x in zip(self.methods, tables, strict=True)}
        stated = pd.concat([table[count:] for table in tables], ignore_index=True)
        self.table: pd.DataFrame = self._never_falling(stated)
        self.warnings = tuple(dict.fromkeys([*doubts, *self._warnings(forecast)]))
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
        searches = side_by_side(*(partial(self._largest, x, given.levels) for x in self.methods))
        return pd.concat(searches, ignore_index=True)

    def plot(self, axes: "Panels | None" = None, *, unit: str = "") -> "Panels":
        """Risk against quota: a panel per quantity, a curve per method. Returns the axes.

        A band is two Monte Carlo standard errors either side of its curve.

        Args:
            axes: Matplotlib axes, one per quantity. The default is a new figure.
            unit: The unit of the quota, for the label.
        """
        from jaxstock.plots import probabilities

        if axes is None:
            axes = probabilities.side_by_side(probabilities.new_figure(), len(self.limits))
        events = {name: limit.event for name, limit in self.limits.items()}
        xlabel = with_unit(f"Quota in {self.year}", unit)
        return probabilities.risk_curves(axes, self.table, events, xlabel)

    def _add(self, name: str, limit: Limit, state: Any) -> None:
        if name in self.limits or not isinstance(limit, Limit):
            raise InputError(f"limits['{name}'] must be a Limit, with a name that is not in use.")
        plan = next(iter(self._plans.values()))
        example = jax.device_get(_example(plan, state, np.float64(self.settings.quotas[-1])))
        if len(element_names(limit.quantity, example, name)) != 1:
            raise InputError(f"the quantity of '{name}' must return one number, such as o.ssb[-1].")
        # A new wrapper, as the function may read variables that have changed since it last ran.
        fresh = replace(limit, quantity=lambda outcome: limit.quantity(outcome))
        if limit.positive is None:
            keeps_sign = never_negative(lambda o: limit.quantity(o) - limit.origin, example)
            fresh = replace(fresh, positive=keeps_sign.item())
        self.limits[name] = replace(fresh, label=limit.label or name)

    def _at(self, method: str, quotas: NDArray) -> pd.DataFrame:
        limits = self.limits.values()
        signs, origins = np.array([*((x.sign, x.origin) for x in limits), (1, 0)]).T
        references = [*(x.signed(x.reference) for x in limits), 0]
        on_log_scale = not holds_catch(self.methods[method], self.settings)
        positive = [*(on_log_scale and bool(x.positive) for x in limits), False]
        n_noise, blocks = self._plans[method].n_noise, []
        for _, function in self._in_blocks(method, quotas):
            with explained_tracing():
                result = self.methods[method].evaluate_forecast(
                    function, n_noise, np.tile(positive, _QUOTAS_PER_CALL)
                )
            chance = result.probability_below(np.tile(references, _QUOTAS_PER_CALL))
            error = result.probability_error(np.tile(references, _QUOTAS_PER_CALL))
            columns = [result.estimate, result.se, result.bias, result.adjusted, chance]
            columns += [error, result.mean, result.too_curved]
            blocks.append(np.reshape(columns, (len(columns), _QUOTAS_PER_CALL, -1)))
        stacked = np.hstack(blocks)[:, : len(quotas)]
        estimate, se, bias, adjusted, probability, error, mean, curved = stacked
        marks = {_TOO_CURVED: curved > 0, LARGE_BIAS: large_bias(estimate, se, bias)}
        note = np.select(list(marks.values()), list(marks), "")
        # A bias that could not change the answer does not matter.
        note = np.where((probability < _CERTAIN) | (probability > 1 - _CERTAIN), "", note)
        figures = {
            "estimate": signs * estimate + origins,
            "se": se,
            "bias": signs * bias,
            "adjusted": np.where(curved > 0, np.nan, signs * adjusted + origins),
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
                "note": note[:, :-1].ravel(),
            }
        )

    def _in_blocks(self, method: str, quotas: NDArray) -> Iterator[tuple[slice, Partial]]:
        """Which quotas each block has, and its function. The last is filled with repeats."""
        for first in range(0, len(quotas), _QUOTAS_PER_CALL):
            own = slice(first, first + _QUOTAS_PER_CALL)
            block = np.resize(quotas[own], _QUOTAS_PER_CALL)
            yield own, Partial(self._quantities, self._plans[method], block)

    def _halving(self, method: str, quantity: NDArray, brackets: Brackets) -> Halving | None:
        """A quicker way to the risks within the open brackets, if the method has one."""
        source, own = self.methods[method], brackets.are_open
        if not isinstance(source, Bootstrap) or not own.any():
            return None
        if not source.counts_alone(self._plans[method].n_noise):
            return None

        def values(quotas: NDArray, searches: NDArray, rows: NDArray) -> NDArray:
            columns = np.arange(len(quotas)) % _QUOTAS_PER_CALL * (len(self.limits) + 1)
            columns += quantity[own][searches]
            blocks = self._in_blocks(method, quotas)
            return np.hstack([source.values_among(f, columns[part], rows) for part, f in blocks])

        references = np.array([x.signed(x.reference) for x in self.limits.values()])[quantity[own]]
        ends = np.array([brackets.low[own], brackets.high[own]])
        corrected = source.options.intervals == "bias-corrected"
        return Halving(values, source.n_counted, references, ends, corrected=corrected)

    def _bisected(
        self, method: str, quantity: NDArray, level: NDArray, brackets: Brackets
    ) -> tuple[Brackets, pd.DataFrame]:
        """Each search's last bracket, and its quantity's row of the table at the low end."""

        def rows(quotas: NDArray, which: NDArray) -> pd.DataFrame:
            return self._at(method, quotas).iloc[np.arange(len(which)) * len(self.limits) + which]

        if halving := self._halving(method, quantity, brackets):
            last, counted = narrowed(brackets, level, halving)
            found = rows(last.low, quantity)
            # A replicate that turns back within a bracket is miscounted, which shows here.
            agrees = np.isclose(counted, found["probability"], rtol=1e-12, atol=0)
            if (agrees | ~brackets.are_open).all():
                return last, found
        own = quantity[brackets.are_open]
        last = narrowed(brackets, level, lambda x: rows(x, own)["probability"].to_numpy())[0]
        return last, rows(last.low, quantity)

    def _never_falling(self, table: pd.DataFrame) -> pd.DataFrame:
        """More catch cannot make the stock safer. But when the stock is very uncertain, the linear
        standard error grows so fast with the quota that the robust method can say so."""
        is_robust = table["method"].map(lambda name: self.methods[name].name == "robust")
        rows = table[is_robust & table["quantity"].isin(self.settings.references)]
        highest = rows.groupby(["method", "quantity"])["probability"].cummax()
        fallen = rows.index[highest - rows["probability"] > _CERTAIN + 2 * rows["mc_error"]]
        table.loc[rows.index, "probability"] = highest
        table.loc[fallen, "note"] = _FALLS
        return table

    def _largest(self, method: str, levels: Sequence[float]) -> pd.DataFrame:
        def risks(table: pd.DataFrame) -> NDArray:
            return table["probability"].to_numpy().reshape(-1, len(self.limits))

        grid = np.array([0.0, *self.settings.quotas])
        own_rows = self.table[self.table["method"] == method]
        known = own_rows["probability"].where(own_rows["note"] != _FALLS)
        own_rows = own_rows.assign(probability=known)
        on_grid = np.vstack([risks(self._with_no_catch[method]), risks(own_rows)])
        quantity = np.repeat(np.arange(len(self.limits)), len(levels))
        level = np.tile(levels, len(self.limits))
        unsafe = ~(on_grid[:, quantity] <= level)
        first = np.where(unsafe.any(axis=0), unsafe.argmax(axis=0), len(grid))
        low, high = grid[np.maximum(first - 1, 0)], grid[np.minimum(first, len(grid) - 1)]
        rise = on_grid[np.minimum(first, len(grid) - 1), quantity] - on_grid[first - 1, quantity]
        per_risk = np.where(high > low, high - low, np.nan) / np.where(rise > 0, rise, np.nan)
        unknown = np.isnan(on_grid[np.minimum(first, len(grid) - 1), quantity])
        # Past its peak a falling risk would pass for safe, so the search does not go there.
        falls = (own_rows["note"] == _FALLS).to_numpy().reshape(-1, len(self.limits))
        high = np.where(falls[np.clip(first - 1, 0, len(falls) - 1), quantity], low, high)
        brackets = Brackets(low, high, unknown)
        (low, _, unknown), found = self._bisected(method, quantity, level, brackets)
        capped = found["capped"].to_numpy()
        # With wide limits, the bias that is removed can outweigh the estimate's own excess.
        limits = list(self.limits.values())
        signs, references, origins = np.array([(x.sign, x.reference, x.origin) for x in limits])[
            quantity
        ].T
        excess = signs * (references - found["estimate"].to_numpy())
        is_past = excess > _PAST * np.abs(references - origins)
        is_past &= (first > 0) & (level <= 0.5) & (self.methods[method].name == "robust")
        notes = {
            "the risk is unknown": unknown & (first == 0),
            "the risk is higher even with no catch": first == 0,
            "the stock cannot give this quota, or an earlier year's": capped,
            "in doubt: the estimated stock is well past the limit at this quota": is_past,
            "at least this: the grid ends here": first == len(grid),
            "at least this: the risk of a larger quota is unknown": unknown,
            LARGE_BIAS: found["note"].to_numpy() != "",
        }
        return pd.DataFrame(
            {
                "method": method,
                "quantity": np.array(list(self.limits))[quantity],
                "level": level,
                "quota": np.where(first == 0, np.nan, low),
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
        kinds = table["method"].map(lambda name: self.methods[name].name)
        for name, rows in table[table["note"] == _FALLS].groupby("quantity", sort=False):
            text = (
                f"From a quota of {rounded(rows['quota'].min())}, the robust method cannot give "
                f"the risk that {_in_a_sentence(self.limits[name].event)}, as the stock is too "
                "uncertain. The risk shown is the least that it can be."
            )
            matters = not (rows["probability"] > max(self.settings.levels)).all()
            yield Serious(text) if matters else text
        is_curved = kinds.isin(_WHEN_CURVED) & ~table["note"].isin(["", _FALLS])
        marked = table.assign(kind=kinds)[is_curved]
        for (kind, name), rows in marked.groupby(["kind", "quantity"], sort=False):
            ends = dict.fromkeys(map(rounded, (rows["quota"].min(), rows["quota"].max())))
            text = (
                f"The {kind} method's bias of {name} is over half its standard error at quotas of "
                f"{' to '.join(ends)}. {_WHEN_CURVED[kind]}"
            )
            matters = not (rows["probability"] > max(self.settings.levels)).all()
            yield Serious(text) if matters else text

    def __repr__(self) -> str:
        wide = self.table.pivot(index="quota", columns=["quantity", "method"], values="probability")
        wide = wide[[(quantity, method) for quantity in self.limits for method in self.methods]]
        heading = f"Risk by quota in {self.year}"
        if (error := self.table["mc_error"].max()) > 0:
            heading += f"; Monte Carlo standard error at most {error:.3f}"
        return f"{heading}\n{wide.to_string(float_format='{:.2f}'.format)}"


def risk(
    methods: Uncertainty | Sequence[Uncertainty],
    forecast: Forecast | None,
    settings: Risk,
    *,
    limits: Mapping[str, Limit] | None = None,
) -> RiskCurves:
    """The risk of each quota in the year after the forecast's years, by each method.

    Each quantity is projected from the unadjusted estimates, and its own bias is then removed
    (Rivard and Gavaris 2000). The risk allows for the uncertainty of the fit, and for any that the
    forecast states, such as that of future recruitment.

    Args:
        limits: Quantities of your own, by name, beside those in ``settings``.
    """
    return RiskCurves(methods, forecast, settings, limits)


def _in_a_sentence(event: str) -> str:
    """With a small first letter, unless it starts with a symbol such as SSB or F."""
    return event[0].lower() + event[1:] if event[1:2].islower() else event


def unlabelled(limit: Limit) -> Limit:
    """Without its reference and words, which would each be compiled separately."""
    below, above = (0.0, None) if limit.above is None else (None, 0.0)
    return Limit(limit.quantity, below=below, above=above, origin=limit.origin)


def holds_catch(method: Uncertainty, settings: Risk) -> bool:
    """Whether risks are those of ADAPT 2.1: with the catch at age held, on the natural scale."""
    return method.name == "delta" and settings.delta == "fixed-catch"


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
