"""What a model is fitted to, and the catchabilities that scale its predictions to that.

The observations lie on one grid of years by series, on which a weight of zero marks a missing cell.
Its columns may fall into named groups, each with an error model of its own.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float
from numpy.typing import NDArray

from jaxstock._base.pytree import LABEL, AnyArray, Pytree
from jaxstock._base.text import listed, spans, suggestion
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.indices import Index, PooledIndex
from jaxstock.data.stock import Stock
from jaxstock.errors import Caution, InputError, Message, Note
from jaxstock.models.biomass_indices import lay_out_indices
from jaxstock.models.compositions import CompositionErrors, Multinomial
from jaxstock.models.correlated_errors import CorrelatedErrors
from jaxstock.models.errors import (
    Cells,
    ErrorModel,
    LeastSquares,
    NormalErrors,
)
from jaxstock.models.groups import Group, GroupedErrors
from jaxstock.models.parameters import Values
from jaxstock.models.series import CATCH, Series, Variances

_MAX_Q_STEPS = 100
_APPLIED = {"name", "values", "weight", "timing", "ages", "units", "fish_weight", "selectivity"}
"""The settings of an index that describe it. Any other asks something of the model."""


class Observations(Pytree):
    """Observations with a row for each catch year and the next, and a column per series.

    The fitted value of an index is ``predicted + ln q``, where each series' catchability q is the
    one that suits the predictions best, so that the search need not look for it. That of a
    composition is ``exp(predicted)`` over its sum for the year.

    Build them with `of` for a stock without ages. For one with ages use `of_total`, `of_ages` and
    `of_composition`, and join those with `grouped`.
    """

    values: Cells
    """Logarithms, or proportions in a composition; any finite number where there is none."""
    weight: Cells
    """Zero where there is no observation. In a composition it is the year's sample size."""
    years: range = field(metadata=LABEL)
    series: Sequence[Series] = field(metadata=LABEL)
    errors: ErrorModel = field(default_factory=LeastSquares)
    has_analytic_q: Bool[AnyArray, " series"] = None
    """False for a series whose predictions include q. The default is true if it is observed."""
    profiles_q: bool = True
    """Whether any series has that. It is derived, so that compiled code can skip the work."""
    on_natural_scale: Bool[AnyArray, " series"] | None = None
    """Which series have ``values`` and errors that are not logarithms."""
    q_weight: Cells | None = None
    """The weights of the mean log ratio that gives q, if not the observations' own."""
    timing: Float[AnyArray, " series"] | None = None
    """For `of_biomass`: the share of the year gone by."""
    log_known_q: Cells | None = None
    """For `of_biomass`: any fixed catchability, and any known trend in it."""
    groups: tuple[Group, ...] = ()
    """Without any, every series is an index."""
    effort_is_known: bool = field(default=False, metadata=LABEL)
    """The model is conditioned on effort, so the error of a catch rate is that of its catch."""
    warnings: Sequence[Message] = field(default=(), metadata=LABEL)

    def __post_init__(self) -> None:
        shape = len(self.years), len(self.series)
        if not np.shape(self.values) == np.shape(self.weight) == shape:
            raise InputError(
                f"observations need values and a weight for {shape[0]} years and {shape[1]} series."
            )
        if not np.isfinite([self.values, self.weight]).all():
            raise InputError("observations must be finite. Give a missing one a weight of zero.")
        weight = np.asarray(self.weight, float)
        vars(self)["errors"] = self.errors.for_series([x.suffix for x in self.series], weight)
        if isinstance(self.errors, CompositionErrors):
            is_signed = getattr(self.errors, "signed", False)
            _check_composition(np.asarray(self.values), weight, self.years, is_signed)
            is_catch = self.series[0].fleet == CATCH or any(x.is_catch for x in self.groups)
            whole = Group(self.series[0].fleet, 0, shape[1], is_catch, is_composition=True)
            vars(self)["groups"] = (whole,)
            self._leave_out((weight > 0) & ~self.errors.usable(self.values * (weight > 0)))
        if self.has_analytic_q is None:
            vars(self)["has_analytic_q"] = weight.any(axis=0) & self.is_index
        vars(self)["profiles_q"] = bool(np.any(self.has_analytic_q))

    @classmethod
    def of(cls, stock: BiomassStock, errors: ErrorModel | None = None) -> Self:
        """Return the indices of a stock without ages. The default ``errors`` are least squares."""
        indices = lay_out_indices(stock)
        for position, index in enumerate(stock.indices):
            if index.catchability_bounds:
                key = ("indices", position, "catchability_bounds")
                raise InputError("does not apply to this model. Remove it.", key)
        fixed = np.array([index.catchability or 0.0 for index in stock.indices])
        return cls(
            values=indices.values,
            weight=indices.weight,
            years=indices.years,
            series=[Series(index.name) for index in stock.indices],
            errors=errors or LeastSquares(),
            has_analytic_q=indices.weight.any(axis=0) & (fixed == 0),
            timing=np.array([0.5 if x == "mean" else x for x in indices.timings], float),
            log_known_q=np.log(indices.trend * np.where(fixed > 0, fixed, 1.0)),
            warnings=indices.warnings,
        )

    @classmethod
    def of_total(cls, stock: Stock, name: str, errors: ErrorModel | None = None) -> Self:
        """Return one series: the ``"catch"`` in weight, or an index summed over its ages.

        The default ``errors`` are lognormal, with a standard deviation that is estimated.
        """
        values, weight, warnings = _source(stock, name)
        if name == CATCH:
            values = values * stock.biology("catch_weight")
        covered = ~np.isnan(values).all(axis=0)
        total = values[:, covered].sum(axis=1, keepdims=True)
        return cls._of_logs(stock, total, weight, [Series(name)], errors, warnings)

    @classmethod
    def of_ages(cls, stock: Stock, name: str, errors: ErrorModel | None = None) -> Self:
        """Return a series for each of the stock's ages, of the ``"catch"`` or of an index.

        The default ``errors`` are lognormal, with one estimated standard deviation for all ages.
        With one for each, a model that can match a single age exactly may take its sd to zero.
        """
        values, weight, warnings = _source(stock, name, by_age=True)
        series = [Series(name, age) for age in stock.ages]
        return cls._of_logs(stock, values, weight, series, errors, warnings)

    @classmethod
    def of_composition(
        cls,
        stock: Stock,
        name: str,
        sample_size: ArrayLike,
        errors: CompositionErrors | None = None,
    ) -> Self:
        """Return the proportions at each of the stock's ages, of the ``"catch"`` or of an index.

        A zero is an observation. A year's proportions are among the ages that have a value in it.

        Args:
            sample_size: The effective number of fish aged: one number, or one for each year.
                Zero leaves a year out.
            errors: The default is `Multinomial`.
        """
        numbers, _, warnings = _source(stock, name, by_age=True)
        sizes, n_years = np.atleast_1d(np.asarray(sample_size, float)), len(stock.years)
        if sizes.shape not in {(1,), (n_years,), (n_years + 1,)} or not (sizes >= 0).all():
            raise InputError(
                f"the composition of {name} needs a sample size of zero or more: one number, or "
                f"one for each of the {n_years} years."
            )
        sizes = np.pad(sizes, (0, n_years + 1 - len(sizes)), "edge")[:, None]
        total = np.nansum(numbers, axis=1, keepdims=True)
        return cls(
            values=np.nan_to_num(numbers) / np.where(total > 0, total, 1.0),
            weight=sizes * (total > 0) * ~np.isnan(numbers),
            years=_rows(stock),
            series=[Series(name, age) for age in stock.ages],
            errors=errors or Multinomial(),
            warnings=warnings,
        )

    @classmethod
    def _of_logs(
        cls,
        stock: Stock,
        values: NDArray,
        weight: float,
        series: list[Series],
        errors: ErrorModel | None,
        warnings: list[Message],
    ) -> Self:
        name, years = series[0].fleet, _rows(stock)
        if len(zeros := np.array(years)[(values == 0).any(axis=1)]):
            text = f"zero is treated as missing in {spans(zeros)}."
            warnings = [*warnings, Note(text, "zero-index-values", name)]
        if errors is None and (values > 0).any():
            variances = Variances.estimated(values > 0, member=np.ones((len(series), 1)))
            errors = NormalErrors(variances=variances, names=[f"sd_{name}"])
        return cls(
            values=np.log(np.where(values > 0, values, 1.0)),
            weight=weight * (values > 0),
            years=years,
            series=series,
            errors=errors or NormalErrors(),
            groups=(Group(name, 0, len(series), is_catch=name == CATCH),),
            warnings=warnings,
        )

    @classmethod
    def grouped(cls, /, **named: Self) -> Self:
        """Join groups of observations, each of which keeps its own error model.

        The problem's ``predict`` then returns a dict with an array for each of these names.
        """
        _check_groups(named)
        parts, groups = list(named.values()), list[Group]()
        for name, part in named.items():
            start = groups[-1].stop if groups else 0
            own = part.groups[0] if part.groups else Group(name, 0, 0)
            groups.append(replace(own, name=name, start=start, stop=start + len(part.series)))

        def joined(key: str, default: Callable[[Self], NDArray] | None = None) -> NDArray | None:
            given = [getattr(part, key) for part in parts]
            if default is None:
                return np.concatenate(given, axis=-1)
            if all(values is None for values in given):
                return None
            pairs = zip(parts, given, strict=True)
            return np.concatenate([default(part) if x is None else x for part, x in pairs], axis=-1)

        return cls(
            values=joined("values"),
            weight=joined("weight"),
            years=parts[0].years,
            series=[series for part in parts for series in part.series],
            errors=GroupedErrors(groups=tuple(groups), parts=tuple(x.errors for x in parts)),
            has_analytic_q=joined("has_analytic_q"),
            on_natural_scale=joined("on_natural_scale", lambda x: np.zeros(len(x.series), bool)),
            q_weight=joined("q_weight", lambda x: x.weight),
            timing=joined("timing", lambda x: np.zeros(len(x.series))),
            log_known_q=joined("log_known_q", lambda x: np.zeros(x.weight.shape)),
            groups=tuple(groups),
            warnings=list(dict.fromkeys(one for part in parts for one in part.warnings)),
        )

    @property
    def is_index(self) -> Bool[NDArray, " series"]:
        """Which series are indices of abundance, and neither the catch nor a composition."""
        return ~self._in_groups(lambda group: group.is_catch or group.is_composition)

    @property
    def is_catch(self) -> Bool[NDArray, " series"]:
        """Which series are in a group that observes the catch."""
        return self._in_groups(lambda group: group.is_catch)

    @property
    def analytic_series(self) -> list[Series]:
        """The series whose catchability has a closed form."""
        return [self.series[i] for i in np.flatnonzero(self.has_analytic_q).tolist()]

    @property
    def is_composition(self) -> Bool[NDArray, " series"]:
        return self._in_groups(lambda group: group.is_composition)

    @property
    def is_log(self) -> Bool[AnyArray, " series"]:
        """Which series have ``values`` that are logarithms."""
        if self.on_natural_scale is None:
            return ~self.is_composition
        return ~self.on_natural_scale & ~self.is_composition

    @property
    def catch_fleets(self) -> tuple[str, ...]:
        """The fleets of the series that observe the catch."""
        fleets = (self.series[i].fleet for i in np.flatnonzero(self.is_catch).tolist())
        return tuple(dict.fromkeys(fleets))

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.weight))

    @property
    def are_correlated(self) -> bool:
        return isinstance(self.errors, CorrelatedErrors)

    def of_biomass(self, biomass: Float[Array, " year"]) -> Cells:
        """Return each index's log prediction, from the biomass on each 1 January.

        An index at the share t of the year sees ``(1 - t) ln B[y] + t ln B[y+1]``.

        An index of the year's mean sees that at mid-year.
        """
        if self.timing is None or self.log_known_q is None:
            raise InputError("of_biomass needs observations that were made by Observations.of.")
        logs = jnp.log(biomass)[:, None]
        return logs + self.timing * jnp.diff(logs, axis=0, append=logs[-1:]) + self.log_known_q

    def on_grid(self, predicted: Cells | Mapping[str, Array]) -> Cells:
        """Check what a problem's ``predict`` gave, and lay any groups side by side."""
        n_rows, n_series = self.weight.shape
        if not isinstance(predicted, Mapping):
            if jnp.shape(predicted) != (n_rows, n_series):
                raise InputError(
                    f"predict gives an array of shape {jnp.shape(predicted)}, but the observations "
                    f"have {n_rows} years and {n_series} series."
                )
            return predicted
        if set(predicted) != set(names := [group.name for group in self.groups]):
            raise InputError(
                f"predict gives the groups {list(predicted)}, but the observations have {names}. "
                "Give an array for each name in Observations.grouped."
            )
        return jnp.hstack([_block(group, predicted[group.name], n_rows) for group in self.groups])

    def fitted(self, predicted: Cells, p: Values) -> Cells:
        """Return the expected observations, on the scale of ``values``."""
        fitted, natural = predicted + p.log_q * self.has_analytic_q, self.on_natural_scale
        if natural is not None:
            fitted = jnp.where(natural, jnp.exp(natural * fitted), fitted)
        for columns in (group.columns for group in self.groups if group.is_composition):
            sampled = self.weight[:, columns] > 0
            sampled |= ~sampled.any(axis=1, keepdims=True)  # a year with no sample has every age
            shares = jax.nn.softmax(fitted[:, columns], axis=1, where=sampled)
            fitted = jnp.asarray(fitted).at[:, columns].set(shares)
        return fitted

    def errors_at(self, predicted: Cells, p: Values) -> ErrorModel:
        """Return the error model, given the fitted values."""
        return self.errors.given(self.fitted(predicted, p))

    def log_prob(self, values: Cells, fitted: Cells, p: Values) -> Cells:
        """Return the log density of each of these values, and zero where none is observed."""
        seen = self.weight > 0
        residuals = jnp.where(seen, values - fitted, 0.0)
        return jnp.where(seen, self.errors.given(fitted).log_prob(residuals, self.weight, p), 0.0)

    def whitened(self, fitted: Cells, p: Values) -> Cells:
        """Return the residuals as standard normal numbers, and zero where none is observed."""
        seen = self.weight > 0
        residuals = jnp.where(seen, self.values - fitted, 0.0)
        return jnp.where(seen, self.errors.given(fitted).whiten(residuals, self.weight, p), 0.0)

    def simulated(self, fitted: Cells, p: Values, normals: Cells) -> Cells:
        """Draw new ``values`` about the fitted ones, from a standard normal number for each.

        The bootstrap, calibration, the posterior predictions and `simulate` all draw from this.
        A cell that is not observed gets its fitted value.
        """
        errors = self.errors.given(fitted).sample(normals, self.weight, p)
        return fitted + jnp.where(self.weight > 0, errors, 0.0)

    def residuals(self, predicted: Cells, p: Values) -> Cells:
        """Return the observed values less the fitted ones."""
        residuals = self.values - self.fitted(predicted, p)
        return residuals if self.errors.is_sum_of_squares else residuals * (self.weight > 0)

    def profiled(self, predicted: Cells, p: Values) -> Values:
        """Return the parameters with the best catchabilities and standard deviations.

        The standard deviations have no derivative: at their optimum the gradient needs none.
        """
        still, held, at = lax.stop_gradient((self, predicted, p))

        def residuals_at(trial: Values) -> Cells:
            return still.residuals(held, trial.replace(log_q=still.analytic_log_q(held, trial)))

        p = p.replace(log_sd=still.errors.best_log_sd(residuals_at, still.weight, at))
        if not self.profiles_q:
            return p
        p = p.replace(log_q=self.analytic_log_q(predicted, p))
        has_no_closed_form = self.are_correlated and self.on_natural_scale is not None
        if self.errors.is_sum_of_squares and not has_no_closed_form:
            return p
        given = self.replace(errors=self.errors_at(predicted, p))
        return p.replace(log_q=given._searched_log_q(predicted, p))

    def analytic_log_q(self, predicted: Cells, p: Values) -> Float[Array, " series"]:
        """Return the log catchabilities that minimise the weighted squares.

        For log errors ``ln q = sum(w (ln I - ln N)) / sum(w)``. For errors on the natural scale ``q
        = sum(w I N) / sum(w N**2)``.
        """
        weight, analytic = self.q_weight, self.has_analytic_q
        if weight is None:
            is_plain = self.errors.is_sum_of_squares
            weight = self.errors.precision(self.weight, p) if is_plain else self.weight
        weight = analytic * weight
        total = jnp.where(analytic, weight.sum(axis=0), 1.0)
        log_q = jnp.sum(weight / total * (self.values - predicted), axis=0)
        if (natural := self.on_natural_scale) is None:
            if isinstance(self.errors, CorrelatedErrors):
                return log_q + self.errors.log_q_change(self.values - predicted - log_q)
            return log_q
        used, level = natural & analytic, jnp.exp(natural * predicted)
        products, squares = (
            jnp.where(used, jnp.sum(weight * level * x, axis=0), 1.0) for x in (self.values, level)
        )
        return jnp.where(used, jnp.log(products / squares), log_q)

    def scaled_by(self, log_change: Cells) -> Self:
        """Multiply each observation by the exponential of this. Proportions still sum to 1."""
        values = self.values + log_change
        if self.on_natural_scale is not None:
            values = jnp.where(self.on_natural_scale, self.values * jnp.exp(log_change), values)
        for columns in (group.columns for group in self.groups if group.is_composition):
            scaled = (self.values * jnp.exp(log_change) * (self.weight > 0))[:, columns]
            total = scaled.sum(axis=1, keepdims=True)
            values = jnp.asarray(values).at[:, columns].set(scaled / jnp.where(total > 0, total, 1))
        return self.replace(values=values)

    def with_rows(
        self, of_values: Callable[[Cells], Cells], of_weights: Callable[[Cells], Cells]
    ) -> Self:
        """Add or remove years, by one function for the weights and another for the rest."""
        weight, names = of_weights(self.weight), [x.suffix for x in self.series]
        return self.replace(
            values=of_values(self.values),
            errors=self.errors.with_rows(of_values).for_series(names, weight),
            log_known_q=jax.tree.map(of_values, self.log_known_q),
            weight=weight,
            q_weight=jax.tree.map(of_weights, self.q_weight),
        )

    def _leave_out(self, unusable: Bool[NDArray, "year series"]) -> None:
        """Take the proportions that a composition's distribution cannot give as missing."""
        if unusable.any():
            years = spans(np.array(self.years)[unusable.any(axis=1)])
            text = (
                f"{unusable.sum()} of {self.count} proportions at age are treated as missing, in "
                f"{years}, because their distribution cannot give a zero."
            )
            note = Note(text, "zero-proportions", self.series[0].fleet)
            vars(self).update(weight=self.weight * ~unusable, warnings=[*self.warnings, note])

    def _in_groups(self, is_chosen: Callable[[Group], bool]) -> Bool[NDArray, " series"]:
        chosen = np.zeros(self.weight.shape[1], bool)
        for group in filter(is_chosen, self.groups):
            chosen[group.columns] = True
        return chosen

    def _searched_log_q(self, predicted: Cells, p: Values) -> Float[Array, " series"]:
        """Find the log catchabilities of errors that give them no closed form.

        Gauss-Newton steps find them, and one last Newton step carries their derivative.
        """

        def half_deviance(log_q: Array, given: tuple[Self, Cells, Values]) -> Array:
            own, predicted, p = given
            residuals = own.residuals(predicted, p.replace(log_q=log_q))
            return own.errors.deviance(residuals, own.weight, p).sum() / 2

        given, unused = (self, predicted, p), jnp.diag(1.0 - self.has_analytic_q)
        still, held, at = fixed = lax.stop_gradient(given)

        def whitened(log_q: Array) -> Array:
            residuals = still.residuals(held, at.replace(log_q=log_q))
            return ((still.weight > 0) * still.errors.whiten(residuals, still.weight, at)).ravel()

        def improve(carry: tuple[Array, Any, int]) -> tuple[Array, Any, int]:
            log_q, _, count = carry
            slopes, gradient = jax.jacfwd(whitened)(log_q), jax.grad(half_deviance)(log_q, fixed)
            step = jnp.linalg.solve(slopes.T @ slopes + lax.stop_gradient(unused), gradient)
            return log_q - step, jnp.abs(step).max(), count + 1

        log_q = lax.while_loop(
            lambda carry: (carry[1] > 1e-8) & (carry[2] < _MAX_Q_STEPS),
            improve,
            (at.log_q, jnp.inf, 0),
        )[0]
        curvature = jax.hessian(half_deviance)(log_q, fixed) + unused
        return log_q - jnp.linalg.solve(curvature, jax.grad(half_deviance)(log_q, given))


def _rows(stock: Stock) -> range:
    return range(stock.years.start, stock.years.stop + 1)


def _source(
    stock: Stock, name: str, *, by_age: bool = False
) -> tuple[NDArray, float, list[Message]]:
    """Return the catch or an index on the stock's rows and ages, its weight, and any warnings.

    A missing value is NaN. An index that is pooled over ages has one column.
    """
    if not isinstance(stock, Stock):
        raise InputError(f"these observations need a Stock, not {type(stock).__name__}.")
    years, indices = _rows(stock), {index.name: index for index in stock.indices}
    if name == CATCH:
        return stock.observed_catch.on_grid(years, stock.ages), 1.0, []
    if name not in indices:
        raise InputError(f"there is no index '{name}'. {suggestion(name, [CATCH, *indices])}")
    index, warnings = indices[name], list[Message]()
    if isinstance(index, Index):
        values = index.values.on_grid(years, stock.ages)
        if older := [age for age in index.values.ages if age > stock.ages[-1]]:
            if stock.has_plus_group:
                values[:, -1] += index.values.on_grid(years, older).sum(axis=1)
            else:
                text = f"not used at ages {spans(older)}, which the model does not have."
                warnings.append(Caution(text, "index-ages-unused", name))
    elif isinstance(index, PooledIndex) and not by_age:
        values = index.values.at(years)[:, None]
    else:
        raise InputError(f"{name} has no values by age. Use an index with a table of them.")
    if outside := set(index.values.years) - set(years):
        text = f"not used in {spans(outside)}, outside the model's {spans(years)}."
        warnings.append(Note(text, "index-years-unused", name))
    if ignored := sorted(index.model_dump(exclude_defaults=True).keys() - _APPLIED):
        warnings.append(Caution(f"this model ignores {listed(ignored)}.", "ignored-setting", name))
    return values, index.weight, warnings


def _block(group: Group, predicted: Array, n_rows: int) -> Cells:
    """Return a group's predictions by year and series. Those of the catch may end a year early."""
    given, width = jnp.shape(predicted), group.stop - group.start
    block = jnp.asarray(predicted)[:, None] if len(given) == 1 else jnp.asarray(predicted)
    if group.is_catch and block.shape == (n_rows - 1, width):
        return jnp.vstack([block, block[-1]])
    if block.shape != (n_rows, width):
        raise InputError(
            f"predict gives '{group.name}' the shape {given}, but it has "
            f"{n_rows - group.is_catch} years and {width} series."
        )
    return block


def _check_composition(proportions: NDArray, sizes: NDArray, years: range, is_signed: bool) -> None:
    seen = sizes > 0
    sums_to_one = np.isclose(np.sum(proportions * seen, axis=1), 1, rtol=0, atol=1e-9)
    is_sound = ((proportions >= 0) | is_signed) & (sizes == sizes.max(axis=1, keepdims=True))
    if (faulty := (seen & ~(is_sound & sums_to_one[:, None])).any(axis=1)).any():
        raise InputError(
            f"the composition of {spans(np.array(years)[faulty])} is not valid. Give proportions "
            "that sum to 1 as its values, and the year's sample size as the weight of each."
        )


def _check_groups(named: Mapping[str, Observations]) -> None:
    if not named:
        raise InputError("give at least one group, as in Observations.grouped(survey=...).")
    years, owners = next(iter(named.values())).years, dict[Series, str]()
    for name, part in named.items():
        if len(part.groups) > 1:
            raise InputError(f"the group '{name}' has groups of its own. Give each by itself.")
        if part.years != years:
            raise InputError(
                f"the group '{name}' has the years {spans(part.years)}, and the first has "
                f"{spans(years)}. Give all the same years, with a weight of zero for those missing."
            )
        if not part.errors.is_likelihood:
            raise InputError(
                f"the group '{name}' has a loss of unknown scale, which cannot be weighed against "
                "other groups. Give it a likelihood, such as NormalErrors() or "
                "NormalErrors(sd=0.1)."
            )
        for series in part.series:
            if owners.setdefault(series, name) != name:
                raise InputError(
                    f"the groups '{owners[series]}' and '{name}' both have {series.label}, which "
                    "would count twice. Leave one out."
                )
