"""The models that follow from data alone, and whether the data allow a state-space one."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxstock._base.text import counted, spans, suggestion
from jaxstock.assessment.assessment import Assessment
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.by_age_indices import by_age
from jaxstock.data.indices import AnyIndex, Effort, Index, PooledIndex
from jaxstock.data.spanned import observed_years, spanning_its_indices
from jaxstock.data.stock import Stock
from jaxstock.errors import Caution, InputError, Message
from jaxstock.inference.options import HIGHEST_CV, UncertaintyOptions
from jaxstock.models.adapt import derived
from jaxstock.models.adapt.model import Adapt
from jaxstock.models.catch_at_age.layout import Layout
from jaxstock.models.catch_at_age.model import CatchAtAge
from jaxstock.models.catch_at_age.settings import Estimated
from jaxstock.models.model import MODELS, Model
from jaxstock.models.priors import Prior
from jaxstock.models.state_space_production.layout import years_before_the_indices
from jaxstock.models.state_space_production.model import StateSpaceProduction
from jaxstock.models.vpa.model import require_ages

STATE_SPACE = {"adapt": "state-space", "production": "state-space-production"}
"""The kind of each model that takes the catch as exact, and that of its state-space counterpart."""
NAMES = {
    "adapt": "ADAPT",
    "state-space": "the state-space model",
    "production": "the observation-error production model",
    "state-space-production": "the state-space production model",
}
"""What a message calls each of these kinds."""

_FEWEST_CATCH_YEARS = 15
_FEWEST_INDEX_YEARS = 5
_FEWEST_AGES, _MOST_AGES = 3, 30  # the time of a fit grows with the fourth power of the ages
_FIRST_YEARS, _SMALL_CATCH = 5, 0.2  # their mean catch, as a share of the largest
_LIGHTLY_FISHED = Prior(median=0.8, sd=0.5)
_UNUSED = ("ignored-setting", "ignored-weights", "partial-catch")
"""The codes of a state-space model's warnings that it leaves out a part of the input."""


def with_kind(case: Assessment, kind: str) -> Assessment:
    """Return an assessment of the same data by a model that is derived from them, with no advice.

    Raises:
        InputError: With the reason, if the data do not allow that kind of model.
    """
    kinds = [x for x in (*STATE_SPACE, *STATE_SPACE.values()) if _takes(x, case.data)]
    if kind not in kinds:
        raise InputError(f"no '{kind}' model is derived from these data. {suggestion(kind, kinds)}")
    data, options = case.data, UncertaintyOptions(level=case.uncertainty.level)
    model: Model = MODELS[kind](kind=kind)
    if isinstance(case.model, CatchAtAge):
        data = data.replace(indices=without_compositions(case.model, data)[0])
    if isinstance(data, Stock) and data.unaged_years:
        data = data.replace(missing_catch=True)
    if kind == "adapt":
        data = _as_a_vpa_needs(data)
        model = adapt = _adapt(data)
        if adapt.fixed_survivors:
            cv = min(derived.recruitment_cv(data), HIGHEST_CV)
            options = options.replace(input_cv={"fixed_survivors": cv})
    elif kind == "state-space":
        data = spanning_its_indices(data)
    elif kind == "state-space-production":
        model = with_first_biomass(StateSpaceProduction(), data)[0]
    messages = model.check(data)
    if model.has_process and (why := obstacle(data, messages)):
        raise InputError(f"the data do not suit {NAMES[kind]}: {why}")
    return Assessment(
        title=case.title, data=data, model=model, uncertainty=options, units=case.units
    )


def without_compositions(model: CatchAtAge, stock: Stock) -> tuple[list[AnyIndex], list[Message]]:
    """Return the indices of a catch-at-age assessment as the other models with ages take them.

    One with a composition becomes an index by age. Any other takes its selectivity from the
    model's settings, as the other models estimate none.
    """
    layout = Layout(model, stock)
    indices, messages = [], list[Message]()
    for position, given in enumerate(stock.indices):
        index, found = by_age(given, stock)
        messages += found
        setting = model.indices.get(index.name)
        if isinstance(index, PooledIndex) and setting and not index.selectivity_from:
            if setting.fleet is not None:
                index = index.replace(selectivity=None, selectivity_from="fishery")
            elif setting.selectivity and index.ages[0] < index.ages[1]:
                values = layout.starting_selectivity(layout.index_block[:, position])[0]
                own = 1.0 if index.selectivity is None else index.selectivity
                if isinstance(own, float):
                    index = index.replace(selectivity=own * values)
                if not all(x.fixed for x in setting.selectivity.parameters or [Estimated()]):
                    text = "its selectivity is held at the catch-at-age model's starting values."
                    messages.append(Caution(text, "selectivity-held", index.name))
        indices.append(index)
    return indices, messages


def with_first_biomass(
    model: StateSpaceProduction, stock: BiomassStock
) -> tuple[StateSpaceProduction, list[Message]]:
    """Give B1/K a prior near 1 if the fishery began before any index, and say so.

    Without one, the fit tends to explain the small first catches by a collapsed stock.
    """
    unseen, catch = years_before_the_indices(stock), stock.removals
    if "b1_over_k" in model.priors or not unseen:
        return model, []
    if np.nanmean(catch[:_FIRST_YEARS]) >= _SMALL_CATCH * np.nanmax(catch):
        return model, []
    text = (
        f"The catch starts small, and no index covers {spans(unseen)}, so the stock is taken to "
        f"start lightly fished: B1/K has a prior with a median of {_LIGHTLY_FISHED.median:g}. If "
        "it was fished earlier, set model.priors.b1_over_k."
    )
    priors = model.priors | {"b1_over_k": _LIGHTLY_FISHED}
    return model.replace(priors=priors), [Caution(text, "first-biomass-prior")]


def obstacle(data: Stock | BiomassStock, messages: Iterable[str] = ()) -> str:
    """Say why these data do not suit a state-space model, or nothing if they do.

    Args:
        messages: What that model's ``check`` says of the data.
    """
    n_catches, n_surveys = years_of_data(data)
    if n_catches < _FEWEST_CATCH_YEARS:
        return (
            f"it takes {_FEWEST_CATCH_YEARS} years of catch to tell process error from observation "
            f"error, and there are {n_catches}."
        )
    if isinstance(data, Stock):
        if efforts := [index.name for index in data.indices if isinstance(index, Effort)]:
            return f"{efforts[0]} is fishing effort, and not an index of abundance."
        if len({index.weight for index in data.indices}) > 1:
            return "the indices have unequal weights, which it would replace by its own."
        if not _FEWEST_AGES <= len(data.ages) <= _MOST_AGES:
            ages = counted(len(data.ages), "age")
            return f"it suits {_FEWEST_AGES} to {_MOST_AGES} ages, and the stock has {ages}."
    if n_surveys < _FEWEST_INDEX_YEARS:
        return (
            f"it takes an index of {_FEWEST_INDEX_YEARS} years to estimate that index's error, and "
            f"the longest has {n_surveys}."
        )
    unused = [x for x in messages if isinstance(x, Message) and x.code in _UNUSED]
    return f"it would leave out a part of the input. {unused[0]}" if unused else ""


def years_of_data(data: Stock | BiomassStock) -> tuple[int, int]:
    """Return the number of years with a catch, and the number that the longest index observes."""
    if isinstance(data, BiomassStock):
        caught = data.removals > 0
        series = [filter(data.includes, index.weighted_years) for index in data.indices]
        return int(caught.sum()), max((len([*years]) for years in series), default=0)
    caught = np.any(data.modelled_catch.values > 0, axis=1)
    rows = {*data.years, data.years.stop}
    lengths = [
        len(rows.intersection(observed_years(index.values, data.ages[0])))
        for index in data.indices
        if isinstance(index, Index | PooledIndex)
    ]
    return int(caught.sum()), max(lengths, default=0)


def _takes(kind: str, data: Any) -> bool:
    return isinstance(data, MODELS[kind].data_class)


def _as_a_vpa_needs(stock: Stock) -> Stock:
    """Keep the years since the last gap in the catch, and pool old ages that have zeros."""
    ends = {name: year for name, year, _ in derived.complete_years(stock.observed_catch)}
    stock = stock.replace(**ends)
    require_ages("ADAPT", stock)
    age = derived.plus_age(stock)
    return stock if age is None else stock.replace(plus_age=age)


def _adapt(stock: Stock) -> Adapt:
    estimated, linked, fixed = derived.last_year(stock)
    fished = derived.fished_ages(stock)
    settings: dict[str, Any] = {
        "estimate_ages": estimated,
        "linked_f": linked,
        "fixed_survivors": fixed,
    }
    settings |= {"oldest_f_ages": fished, "mean_f_ages": fished}
    return Adapt(**{name: value for name, value in settings.items() if value})
