"""A posterior as ArviZ data."""

from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import Array
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.bayes.model import BayesModel
from jaxstock.inference.bayes.nuts import Chains
from jaxstock.inference.bayes.prior_draws import prior_draws
from jaxstock.inference.fit import Fit
from jaxstock.inference.replicates import STATES_PER_CHUNK, states_at
from jaxstock.models.names import natural

_BY_DRAW = ("chain", "draw")
_OBSERVED = "index"


def to_arviz(
    fit: Fit,
    model: BayesModel,
    chains: Chains,
    vectors: NDArray,
    method: str,
    seed: int,
    n_prior_draws: int,
    *,
    has_sampler_record: bool,
) -> Any:
    """Return the groups of a posterior whose draws have these whole vectors, chain after chain."""
    import arviz

    rng = np.random.default_rng([seed, 2])
    labels, cells = _observations(fit, model)
    observed = np.asarray(model.trimmed.observations.values)[cells]

    def by_observation(values: NDArray) -> xr.Dataset:
        return _dataset({_OBSERVED: ((*_BY_DRAW, "observation")[-values.ndim :], values)}, labels)

    def predict(parameters: NDArray) -> tuple[xr.Dataset, xr.Dataset]:
        normals = rng.normal(size=(*parameters.shape[:2], *model.trimmed.observations.weight.shape))
        found = _each(partial(_simulated, model), (parameters, normals))
        return by_observation(found[0][(..., *cells)]), by_observation(found[1][(..., *cells)])

    vectors = vectors.reshape(*chains.diverging.shape, -1)
    groups: dict[str, Any] = {"posterior": _stock(fit, model, chains.parameters, vectors)}
    # With states integrated out, observations have no likelihoods of their own, and a flat start
    # gives the stock no prior.
    if not fit.estimator.has_states:
        prior = prior_draws(model, n_prior_draws, seed)[None]
        groups["posterior_predictive"], groups["log_likelihood"] = predict(chains.parameters)
        groups["prior"] = _stock(fit, model, prior, model.vector(prior))
        groups["prior_predictive"] = predict(prior)[0]
    groups["observed_data"] = by_observation(observed)
    groups["posterior"].attrs["method"] = method
    if has_sampler_record:
        record = {name: (_BY_DRAW, x) for name, x in chains._asdict().items() if x.ndim == 2}
        groups["sample_stats"] = _dataset(record, {})
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _observations(fit: Fit, model: BayesModel) -> tuple[dict[str, Any], tuple[NDArray, NDArray]]:
    """Return labels in the order of `Fit.residuals`, and the cells that they stand for."""
    columns, rows = np.nonzero(np.transpose(model.trimmed.observations.weight))
    years = fit.years[-1] + 1 - len(model.trimmed.observations.weight) + rows
    series = [fit.observations.series[column] for column in columns.tolist()]
    labels = {
        "observation": [f"{one.label}, {year}" for one, year in zip(series, years, strict=True)],
        "year": ("observation", years),
        "fleet": ("observation", [one.fleet for one in series]),
    }
    if fit.ages is not None:
        labels["age"] = ("observation", np.array([one.age for one in series], float))
    return labels, (rows, columns)


def _stock(fit: Fit, model: BayesModel, parameters: NDArray, vectors: NDArray) -> xr.Dataset:
    states = _each(partial(states_at, fit.problem), vectors)
    summaries = _each(_summaries, states)
    names = model.names[: len(model.names) - model.n_shocks]
    variables: dict[str, Any] = {
        name: (_BY_DRAW, natural(parameters[..., i], model.positive[i]))
        for i, name in enumerate(names)
    }
    variables |= {name: (_BY_DRAW, values) for name, values in summaries[0].items()}
    for name, quantity in fit.model.prior_choice(fit).further.items():
        variables[name] = _BY_DRAW, _each(jax.vmap(quantity), states)
    coordinates: dict[str, Any] = {"year": list(fit.years), "catch_year": list(fit.years[:-1])}

    def years(values: NDArray) -> str:
        return "year" if values.shape[2] == len(fit.years) else "catch_year"

    variables |= {name: ((*_BY_DRAW, years(x)), x) for name, x in summaries[1].items()}
    if fit.ages is not None:
        coordinates["age"] = list(fit.ages)
        for name in ("numbers", "fishing_mortality"):
            values = getattr(states, name)
            variables[name] = (*_BY_DRAW, years(values), "age"), values
    return _dataset(variables, coordinates)


def _dataset(variables: dict[str, Any], coordinates: dict[str, Any]) -> xr.Dataset:
    dataset = xr.Dataset(variables, coordinates)
    counted = {name: np.arange(dataset.sizes[name]) for name in _BY_DRAW if name in dataset.dims}
    return dataset.assign_coords(counted)


def _each(function: Any, draws: Any) -> Any:
    """Apply a batched function to a pytree whose leading axes are chain and draw."""
    shape = jax.tree.leaves(draws)[0].shape[:2]
    rows = jax.tree.map(lambda x: x.reshape(shape[0] * shape[1], *x.shape[2:]), draws)
    values = joined(in_chunks(function, rows, STATES_PER_CHUNK))
    return jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), values)


@compiled
def _summaries(states: Any) -> Any:
    return jax.vmap(lambda state: (dict(state.figures()), dict(state.timeseries())))(states)


@compiled
def _simulated(model: BayesModel, draws: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return simulated observations, and the pointwise log-likelihood of the real ones."""

    def one(parameters: Array, normals: Array) -> tuple[Array, Array]:
        indices = model.likelihood(parameters)[0]
        return indices.from_normals(normals), indices.pointwise(model.trimmed.observations.values)

    return jax.vmap(one)(*draws)
