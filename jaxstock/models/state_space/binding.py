"""The arrays that the state-space model's equations need, from a stock and its settings."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.text import spans
from jaxstock.data.period import years_of
from jaxstock.data.stock import Stock
from jaxstock.dynamics.catch import WHOLE_YEAR
from jaxstock.errors import InputError
from jaxstock.models.ages.history import History, spawning_of
from jaxstock.models.observations import Observations
from jaxstock.models.parameters import Parameters
from jaxstock.models.state_space import starts
from jaxstock.models.state_space.columns import Column
from jaxstock.models.state_space.layout import CORRELATION, CURVE, Layout, lay_out
from jaxstock.models.state_space.options import CATCH, StateSpace
from jaxstock.models.state_space.problem import Places, StateSpaceProblem, Sums, Yearly
from jaxstock.models.vpa.observations import rows


def bind(model: StateSpace, stock: Stock) -> StateSpaceProblem:
    layout = lay_out(model, stock)
    model, columns, years, ages = layout.model, layout.columns, rows(stock), stock.ages
    entries = starts.parameters(layout, stock)
    searched = [one for one in entries if one.name not in model.fixed]
    held = [one for one in entries if one.name in model.fixed]
    order = {one.name: place for place, one in enumerate([*searched, *held])}

    def places(names: ArrayLike) -> NDArray:
        return np.vectorize(lambda name: order.get(name, len(order)))(names)

    f_of_age = np.array([[age in group for group in layout.f_groups] for age in ages], float)
    ageing = np.eye(len(ages) - 1, len(ages))
    ageing[-1, -1] = stock.has_plus_group
    spawning = spawning_of(stock, stock.biology)
    if spawning is not None and spawning.year_mean is not None:
        spawning = spawning._replace(year_mean=np.ones(len(years)))
    weight = np.column_stack([column.weight for column in columns])
    has_curve = model.recruitment != "random-walk"
    history = History(
        catch=stock.modelled_catch.values,
        natural_mortality=stock.biology("natural_mortality"),
        stock_weight=stock.biology("weight"),
        spawning=spawning,
        season=WHOLE_YEAR,
        catch_season=WHOLE_YEAR,
        mean_f_weights=_even(np.isin(ages, model.mean_f_ages or ())),
        recruit_weights=_even(_recruit_years(model, years, observed_last=weight[-1].any())),
    )
    return StateSpaceProblem(
        parameters=Parameters.of(searched, by_name=False),
        observations=Observations(
            values=np.log(np.column_stack([column.values for column in columns])),
            weight=weight,
            years=years,
            series=[column.series for column in columns],
        ),
        first_guess=starts.heavily_fished(layout, stock),
        other_guesses=[starts.as_caught(layout, stock)],
        first_precision=np.isin(ages, layout.unseen_at_first)
        / (model.first_year_sd or np.inf) ** 2,
        order=max(ages[0], 1) if has_curve else 1,
        yearly=Yearly(
            natural_mortality=stock.biology("natural_mortality"),
            weight=stock.biology("weight"),
            spawning=spawning,
            sums=_sums(columns, stock),
            scale=places(layout.scale),
            is_fished=np.pad(1.0 * stock.is_fished, (0, 1), "edge"),
        ),
        held=np.array([*(one.to_search(model.fixed[one.name]) for one in held), 0.0]),
        places=Places(
            q=places(layout.q),
            sd=places(layout.sd),
            distance=places(layout.distance),
            f_sd=places(layout.f_sd),
            process_sd=places(layout.process_sd),
            correlation=places(CORRELATION),
            curve=places(CURVE),
        ),
        f_of_age=f_of_age,
        ageing=ageing,
        design=_design(columns, ages, f_of_age),
        neighbours=_neighbours(layout),
        f_correlation=model.f_correlation,
        recruitment=model.recruitment,
        recruit_age=ages[0] if has_curve else 0,
        mean_f_weights=history.mean_f_weights,
        recruit_weights=history.recruit_weights,
        sweep=history,
        kinds=layout.kinds,
        ages=ages,
        headline=[f"{'ssb' if spawning else 'biomass'}_{years[-1]}", f"f_{years[-2]}"],
        labels={
            "survivors": [f"age_{age}" for age in ages],
            "terminal_f": [f"age_{age}" for age in ages],
            "q": [None] * len(columns),  # they are parameters, and reported as such
        },
        warnings=layout.warnings,
    )


def _even(chosen: NDArray) -> NDArray:
    return chosen / chosen.sum()


def _recruit_years(model: StateSpace, years: range, *, observed_last: bool) -> NDArray:
    observed = years if observed_last else years[:-1]
    period = min(10, len(observed)) if model.recruitment_years is None else model.recruitment_years
    return np.isin(years, years_of(period, observed, ("model", "recruitment_years")))


def _design(columns: list[Column], ages: range, f_of_age: NDArray) -> NDArray:
    """Over log N, the states of log F, Z, the log of mean survival, and the logs of the sums."""
    n_sums, design = sum(column.summed is not None for column in columns), []
    sums = iter(np.eye(n_sums))
    for column in columns:
        age = (np.array(ages) == column.age) * float(column.summed is None)
        is_catch = column.series.fleet == CATCH
        moment = 0.0 if column.timing is None or isinstance(column.timing, str) else column.timing
        averaged = is_catch or column.timing == "mean"
        own_sum = np.zeros(n_sums) if column.summed is None else next(sums)
        design.append(
            [*age, *(is_catch * age @ f_of_age), *(-moment * age), *(averaged * age), *own_sum]
        )
    return np.array(design)


def _sums(columns: list[Column], stock: Stock) -> Sums | None:
    found = []
    for column in columns:
        if column.summed is None:
            continue
        if not (column.summed.any(axis=1) | (column.weight == 0)).all():
            empty = np.array(rows(stock))[~column.summed.any(axis=1) & (column.weight > 0)]
            raise InputError(
                f"{column.series.label} sees no fish in {spans(empty)}, as its ages have no "
                "weight or maturity there. Give these, or leave those years out."
            )
        ones = np.ones(column.summed.shape)
        shares = [(0.0 if isinstance(column.timing, str) else column.timing or 0.0) * ones] * 2
        if column.timing == "spawning":
            shares = [stock.biology("f_before_spawning"), stock.biology("m_before_spawning")]
        weight = np.where(column.summed.any(axis=1, keepdims=True), column.summed, 1.0)
        found.append([weight, *shares, (column.timing == "mean") * ones])
    return Sums(*np.transpose(found, (1, 2, 0, 3))) if found else None


def _neighbours(layout: Layout) -> NDArray | None:
    if not any(layout.distance):
        return None
    chain = np.cumsum([not name for name in layout.distance])
    return np.tri(len(chain), k=-1) * (chain[:, None] == chain)
