"""The model's observations: a group of catch totals, one of index totals, and each composition."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from jaxstock._base.text import listed, spans
from jaxstock.data.stock import Stock
from jaxstock.errors import Caution, InputError, Message, Note, Serious
from jaxstock.models.catch_at_age.problem import Sampling
from jaxstock.models.catch_at_age.samples import Sample
from jaxstock.models.catch_at_age.settings import Composition
from jaxstock.models.catch_at_age.terms import LOG_ROOT_TWO_PI, Terms
from jaxstock.models.compositions import (
    CompositionErrors,
    DirichletMultinomial,
    LogisticNormal,
    Multinomial,
)
from jaxstock.models.errors import NormalErrors
from jaxstock.models.groups import Group
from jaxstock.models.observations import Observations
from jaxstock.models.parameter import Parameter
from jaxstock.models.series import Series, Variances
from jaxstock.models.vpa.observations import rows

DEFAULT_SAMPLE_SIZE = 100.0
# Free recruits can match an index of young fish exactly, which would take its sd to zero.
_INDEX_SD_BOUNDS = 0.15, 100.0
_ASAP_OFFSET, _ASAP_SMALLEST_SHARE = 1e-5, 1e-15
_TERMS = {
    "landings": ("catch.total", "catch.age.comp"),
    "discards": ("discard.total", "discards.age.comp"),
    "index": ("index.fit.total", "index.age.comp"),
}


class Source(NamedTuple):
    """A sample, with the way in which the model fits it."""

    sample: Sample
    kind: str
    """It is ``"landings"``, ``"discards"`` or ``"index"``."""
    emphasis: float
    composition: Composition
    size_factor: float
    is_possible: NDArray
    """By year and age, whether the model can put any fish in it."""
    is_released: NDArray | bool = True
    """ASAP leaves a composition of discards out where this is false."""


class Observed(NamedTuple):
    observations: Observations
    sampling: Sampling
    term_names: list[str]
    """The term of the objective to which each series adds."""
    parameters: list[Parameter]
    """Those of the compositions' distributions."""


def observe(
    sources: Sequence[Source], stock: Stock, terms: Terms, warnings: list[Message]
) -> Observed:
    """Lay the sources out as observations, and add their constants to the terms."""
    offset = _ASAP_OFFSET * terms.follows_asap
    weights = [_total_weight(one, stock, terms, warnings) for one in sources]
    of_catch = [i for i, one in enumerate(sources) if one.kind != "index" and weights[i].any()]
    of_index = [i for i, one in enumerate(sources) if one.kind == "index"]
    groups = {
        name: _totals(
            [sources[i].sample for i in own], [weights[i] for i in own], stock, shift, name
        )
        for name, own, shift in (("catch", of_catch, offset), ("indices", of_index, 0.0))
        if own
    }
    names = [_TERMS[sources[i].kind][0] for i in of_catch + of_index]
    cells, cell_weights, parameters = list[int](), [np.zeros((len(rows(stock)), 0))], []
    for position, source in enumerate(sources):
        if (found := _composition(source, stock, terms, warnings)) is None:
            continue
        columns, part = found
        assert isinstance(part.errors, CompositionErrors)
        groups[composition_group(source.sample.name)] = part
        names += [_TERMS[source.kind][1]] * len(columns)
        cells += (position * len(stock.ages) + columns).tolist()
        cell_weights.append(source.sample.cell_weight[:, columns])
        parameters += part.errors.own_parameters()
    sampling = Sampling(
        source=np.array(of_catch + of_index),
        counted=np.stack([sources[i].sample.counted for i in of_catch + of_index], axis=1),
        offset=np.repeat([offset, 0.0], [len(of_catch), len(of_index)]),
        cell=np.array(cells, int),
        cell_weight=np.hstack(cell_weights),
    )
    return Observed(Observations.grouped(**groups), sampling, names, parameters)


def composition_group(name: str) -> str:
    """Return the name of the group of observations that holds a source's age compositions."""
    return f"{name} ages"


def _total_weight(source: Source, stock: Stock, terms: Terms, warnings: list[Message]) -> NDArray:
    """Return the weight of each yearly total, which is zero for those that nothing can move."""
    sample, years = source.sample, np.array(rows(stock))
    is_given, is_zero = ~np.isnan(sample.total), sample.total == 0
    is_possible = (source.is_possible & (sample.counted > 0)).any(axis=1)
    if len(lost := years[(sample.total > 0) & ~is_possible]):
        text = (
            f"the total of {spans(lost)} is not fitted, as its selectivity, the shares released "
            "or its weights leave it no fish then. Check those."
        )
        warnings.append(Serious(text, "total-cannot-be-fitted", sample.name))
    if len(zeros := years[is_zero & is_possible]) and terms.follows_asap:
        text = f"ASAP fits the total of zero in {spans(zeros)}, which forces F towards zero there."
        warnings.append(Serious(text, "zero-total-fitted", sample.name))
    elif len(zeros):
        text = f"the total of zero in {spans(zeros)} is treated as missing."
        warnings.append(Note(text, "zero-catch-missing", sample.name))
    is_fitted = is_given & is_possible & (~is_zero | terms.follows_asap)
    weight = np.where(is_fitted, source.emphasis * sample.weight, 0.0)
    if terms.follows_asap and sample.variance is not None:
        _add_constants_of_totals(source, weight, terms)
    return weight


def _add_constants_of_totals(source: Source, weight: NDArray, terms: Terms) -> None:
    sample, term = source.sample, _TERMS[source.kind][0]
    assert sample.variance is not None
    given = ~np.isnan(sample.total)
    total, variance, fitted = sample.total[given], sample.variance[given], weight[given]
    emphasis = source.emphasis * sample.weight[given]
    unfitted = (fitted == 0) * np.log1p(total / _ASAP_OFFSET) ** 2 / variance
    ours = np.log(variance[fitted > 0] / fitted[fitted > 0])
    positive = np.flatnonzero(total > _ASAP_SMALLEST_SHARE)
    if source.kind == "discards":
        positive = positive[-1:]  # ASAP overwrites these where it means to sum them
    constants = emphasis[positive] * (LOG_ROOT_TWO_PI + np.log(total[positive]))
    terms.add(term, (emphasis @ (np.log(variance) + unfitted) - ours.sum()) / 2, constants)


def _totals(
    samples: list[Sample], weights: list[NDArray], stock: Stock, offset: float, name: str
) -> Observations:
    weight = np.column_stack(weights)
    is_seen = weight > 0
    values = np.column_stack([one.total for one in samples]) + offset
    is_estimated = np.array([one.variance is None for one in samples]) & is_seen.any(axis=0)
    known = np.column_stack([0 * x.total if x.variance is None else x.variance for x in samples])
    lower, upper = np.log(_INDEX_SD_BOUNDS)[:, None] * np.ones(is_estimated.sum())
    variances = Variances(
        known=np.where(is_seen, known, 1.0),
        factor=1.0 * is_seen * is_estimated,
        member=np.eye(len(samples))[:, is_estimated],
        lower=lower,
        upper=upper,
    )
    names = [f"sd_{one.name}" for one, own in zip(samples, is_estimated, strict=True) if own]
    return Observations(
        values=np.log(np.where(is_seen, values, 1.0)),
        weight=weight,
        years=rows(stock),
        series=[Series(one.name) for one in samples],
        errors=NormalErrors(variances=variances, names=names),
        has_analytic_q=np.zeros(len(samples), bool),
        groups=(Group(name, 0, len(samples), is_catch=name == "catch"),),
    )


def _composition(
    source: Source, stock: Stock, terms: Terms, warnings: list[Message]
) -> tuple[NDArray, Observations] | None:
    """Return the ages of a source's composition, and its observations, if it has any.

    Fish at ages where the model can have none are left out, and the sample is smaller by them.
    """
    sample, years = source.sample, rows(stock)
    is_signed = _check_signs(source, stock, terms, warnings)
    size = np.full(len(years), DEFAULT_SAMPLE_SIZE)
    if sample.sample_size is not None:
        size = np.nan_to_num(sample.sample_size)
    size, shares = size * source.size_factor, sample.proportions
    is_possible = source.is_possible & (sample.cell_weight > 0)
    is_kept = is_possible & ~np.isnan(sample.numbers) & sample.has_ages[:, None]
    if len(lost := np.argwhere((shares > 0) & ~is_possible)):
        cells = listed([f"{years[y]} age {stock.ages[a]}" for y, a in lost])
        text = f"the fish of {cells} are not fitted, as the model can have none there."
        warnings.append(Caution(text, "ages-cannot-be-fitted", sample.name))
    kept_share = np.sum(shares * is_kept, axis=1, keepdims=True)
    is_kept &= (kept_share > 0) & (is_kept.sum(axis=1, keepdims=True) > 1)
    values = shares * is_kept / np.where(kept_share > 0, kept_share, 1.0)
    weight = size[:, None] * kept_share * is_kept

    if terms.follows_asap and source.composition == "multinomial" and (sample.numbers >= 0).any():
        counts = size[:, None] * shares
        perfect = -weight * values * np.log(np.where(values != 0, np.abs(values), 1.0))
        floored = -counts * (~is_possible & source.is_released) * np.log(_ASAP_SMALLEST_SHARE)
        is_counted = (size > 0) & ~np.isnan(sample.total)
        ways = gammaln(np.maximum(np.floor(counts + 0.5), 1) + 1).sum(axis=1)
        ways -= gammaln(np.maximum(np.floor(size), 1) + 1)
        terms.add(_TERMS[source.kind][1], perfect + floored, ways[is_counted])

    if not len(columns := np.flatnonzero(is_kept.any(axis=0))):
        return None
    errors = {
        "multinomial": Multinomial(signed=is_signed),
        "dirichlet-multinomial": DirichletMultinomial(name=sample.name),
        "logistic-normal": LogisticNormal(name=sample.name),
    }[source.composition]
    return columns, Observations(
        values=values[:, columns],
        weight=weight[:, columns],
        years=years,
        series=[Series(sample.name, stock.ages[column]) for column in columns.tolist()],
        errors=errors,
        groups=(Group(sample.name, 0, len(columns), is_catch=source.kind != "index"),),
    )


def _check_signs(source: Source, stock: Stock, terms: Terms, warnings: list[Message]) -> bool:
    """Say whether a composition has negative values, which only ASAP's conventions allow."""
    sample = source.sample
    if not len(negative := np.argwhere(sample.proportions < 0)):
        return False
    cells = listed([f"{rows(stock)[y]} age {stock.ages[a]}" for y, a in negative])
    if not terms.follows_asap or source.composition != "multinomial":
        raise InputError(
            f"{sample.name} has a negative value in {cells}. Give 0 if no fish were seen, or leave "
            "it empty if that age was not sampled.",
            sample.key,
        )
    text = f"the negative value in {cells} is fitted as it stands, as ASAP does. Correct it."
    warnings.append(Caution(text, "negative-composition", sample.name))
    return True
