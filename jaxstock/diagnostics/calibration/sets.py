"""Simulate a calibration's data sets, and refit and bootstrap them, many sets to a batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxstock.diagnostics.calibration.options import Simulation
from jaxstock.errors import Caution, InputError
from jaxstock.inference.bootstrap.method import Bootstrap, replicates_of
from jaxstock.inference.bootstrap.refit import Refits, refit
from jaxstock.inference.bootstrap.resampling import Resampler, resampler
from jaxstock.inference.changes import peel_of
from jaxstock.inference.computing import Computing
from jaxstock.inference.correlated import generalised, structure_for
from jaxstock.inference.fit import Fit, evaluate, search
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.inference.robust.estimate import in_words
from jaxstock.inference.robust.linearisation import design_of, index_cells
from jaxstock.inference.robust.method import Robust
from jaxstock.inference.robust.record import Record, peel_counts
from jaxstock.inference.robust.scenarios import SCENARIOS, Scenario
from jaxstock.inference.robust.structure import ErrorStructure, autocorrelated
from jaxstock.inference.simulation import simulated_values
from jaxstock.inference.solver import Minima
from jaxstock.models.problem import Problem
from jaxstock.models.solution import state_of

SETS_PER_BATCH = 32


class DataSet(NamedTuple):
    observed: NDArray
    """By year and series."""
    changes: dict[str, NDArray]
    """The errors in the logarithms of the fit's inputs."""


class Simulator:
    """Draws data sets from a fit, taken as the truth.

    Attributes:
        meaning: The errors, in words.
        warnings: Of any error that was asked for, and that this model cannot have.
    """

    def __init__(self, fit: Fit, simulation: Simulation) -> None:
        self._fit, self._simulation, self._design = fit, simulation, design_of(fit)
        self._structure: ErrorStructure | None = None
        self._sigma = float(np.asarray(fit.p.sigma))
        self._scenario = SCENARIOS.get(simulation.errors or "", SCENARIOS["independent"])
        self.meaning = f"errors that are {self._scenario.meaning}"
        if simulation.within_year or simulation.across_years:
            self.meaning = (
                f"errors correlated {simulation.within_year or 0:g} within a year and "
                f"{simulation.across_years or 0:g} across years"
            )
        elif fit.estimator.has_states:
            if simulation.errors not in (None, "independent"):
                raise InputError(
                    "a state-space model is simulated with its own errors. Remove this setting, or "
                    "give within_year and across_years.",
                    ("errors",),
                )
            self.meaning = "the errors that the model has fitted"
        elif not simulation.has_own_correlations and simulation.errors not in SCENARIOS:
            self._structure = Robust(fit).structure
            self.meaning = self._as_found(self._structure)
        self._shapes = {one.name: np.shape(one.sd) for one in fit.problem.inputs()}
        self.warnings = [
            Caution(
                f"This model takes no {name.replace('_', ' ')} as given, so its error is left out.",
                "input-error-unused",
            )
            for name in _input_cvs(self._scenario)
            if name not in self._shapes
        ]

    def draw(self, seed: int, fitted: NDArray | None = None) -> DataSet:
        """Return one data set, about the fit's own expected values unless others are given."""
        rng = np.random.default_rng([seed, 3])
        observed = simulated_values(self._fit, self._normals(rng), fitted)
        changes = {}
        for name, cv in _input_cvs(self._scenario).items():
            if (shape := self._shapes.get(name)) is not None:
                normals = rng.normal(size=shape if name == "catch" else None)
                changes[name] = np.sqrt(np.log1p(cv**2)) * normals * np.ones(shape)
        return DataSet(observed, changes)

    def _normals(self, rng: np.random.Generator) -> NDArray:
        """Draw errors by year and series, in units of the fitted ones.

        Only the indices have the structure that was asked for. Any other group's are independent.
        """
        simulation, seen, sigma = self._simulation, index_cells(self._fit), self._sigma
        normals = np.zeros(seen.shape)
        if simulation.has_own_correlations:
            shared = simulation.within_year or 0.0
            normals += np.sqrt(1 - shared) * rng.normal(size=seen.shape)
            normals += np.sqrt(shared) * rng.normal(size=(len(seen), 1))
            normals = autocorrelated(normals, simulation.across_years or 0.0)
        elif self._structure is None:
            normals[seen] = self._scenario.index_errors(self._design, sigma, rng) / sigma
        else:
            normals[seen] = self._structure.simulate(self._design, rng) / sigma
        others = ~self._fit.observations.is_index
        normals[:, others] = rng.normal(size=(len(seen), others.sum()))
        return normals

    def _as_found(self, structure: ErrorStructure | None) -> str:
        if structure is None:
            return "independent errors, as no structure can be estimated from this fit"
        return f"errors like the fit's own, which show {in_words(structure, self._design)}"


def _input_cvs(scenario: Scenario) -> dict[str, float]:
    cvs = {"catch": scenario.catch_cv, "natural_mortality": scenario.natural_mortality_cv}
    return {name: cv for name, cv in cvs.items() if cv}


def set_seed(seed: int, number: int) -> int:
    """Return the seed of all that is drawn for one set, so that no other set affects it."""
    return int(np.random.SeedSequence([seed, number]).generate_state(1, np.uint64)[0] >> 1)


def fit_sets(
    fit: Fit,
    sets: Sequence[DataSet],
    options: UncertaintyOptions,
    seeds: Sequence[int] = (),
    like: Fit | None = None,
) -> list[Fit | None]:
    """Fit each set, searching from the truth. A fit that fails is None.

    Args:
        seeds: By set, to draw the centres of its priors and penalties.
        like: The fit of which this is a peel, whose compiled code is reused.
    """
    if fit.estimator.has_states:
        observed = (fit.observations.replace(values=one.observed) for one in sets)
        problems = (fit.problem.replace(observations=one) for one in observed)
        refitted = (search(fit.model, fit.data, problem, like or fit) for problem in problems)
        return [one if one.converged else None for one in refitted]
    if fit.structure:
        # Each set estimates its own structure, as the real data did.
        observations = fit.structure.independent.observations
        model, problem = (
            fit.structure.independent.model,
            fit.problem.replace(observations=observations),
        )
        plain = evaluate(model, fit.data, problem, Minima.at(fit.searched))
        fits = (one and generalised(one) for one in fit_sets(plain, sets, options, seeds))
        return [one if one and one.converged else None for one in fits]
    refits, centres = _refit_in_a_batch(fit, sets, options, seeds)
    return [
        _fit(fit, one, centres[i], Refits(*(values[i : i + 1] for values in refits)))
        for i, one in enumerate(sets)
    ]


def _refit_in_a_batch(
    fit: Fit, sets: Sequence[DataSet], options: UncertaintyOptions, seeds: Sequence[int]
) -> tuple[Refits, list[Any]]:
    """Return each set's estimate, and the centres of its priors and penalties."""
    template = _resampler(fit, options)
    centres: list[Any] = [None] * len(sets)
    if template.penalised is not None and seeds:
        rngs = (np.random.default_rng([seed, 5]) for seed in seeds)
        centres = [rng.normal(template.penalised, template.penalty_sd) for rng in rngs]
    template = template.replace(inflation=np.float64(0), penalty_sd=np.float64(0))
    exact = [
        template.replace(predicted=one.observed[-len(template.predicted) :], penalised=own)
        for one, own in zip(sets, centres, strict=True)
    ]
    return refit(fit, _Nested.of(exact, sets, 1, shocked=False), len(sets)), centres


def record_sets(
    truth: Fit,
    sets: Sequence[DataSet],
    fits: Sequence[Fit],
    options: UncertaintyOptions,
    seeds: Sequence[int],
) -> list[Record | None]:
    """Return each set's retrospective record, from peels that have that set's errors."""
    if not (fits and options.peels):
        return [None] * len(fits)
    states: dict[int, list[Any]] = {}
    for count in peel_counts(truth, options.peels):
        states[count] = [None] * len(fits)
        if peel := peel_of(truth, count)[0]:
            shortened = [_as_in_peel(one, truth, peel) for one in sets]
            states[count] = _refitted_states(peel, truth, shortened, options, seeds)
    return [
        Record.of_states(fit, {count: own[i] for count, own in states.items()})
        for i, fit in enumerate(fits)
    ]


def _refitted_states(
    peel: Fit,
    truth: Fit,
    sets: Sequence[DataSet],
    options: UncertaintyOptions,
    seeds: Sequence[int],
) -> list[Any]:
    """Return the state of a peel's fit to each set, or None. Its curvature is not needed."""
    if peel.estimator.has_states or peel.structure:
        return [one.state if one else None for one in fit_sets(peel, sets, options, seeds, truth)]
    refits = _refit_in_a_batch(peel, sets, options, seeds)[0]
    return [
        state_of(_with_inputs(peel.problem, one), vector) if converged else None
        for one, vector, converged in zip(sets, refits.parameters, refits.converged, strict=True)
    ]


def _with_inputs(problem: Problem, data: DataSet) -> Problem:
    return problem.with_inputs(jax.device_put(data.changes)) if data.changes else problem


def _as_in_peel(data: DataSet, truth: Fit, peel: Fit) -> DataSet:
    """Return the part of a set that a peel has, on the peel's own scale of each series."""
    own, whole = peel.observations, truth.observations
    columns = [whole.series.index(series) for series in own.series]
    observed = own.values + (data.observed - whole.values)[: len(peel.years), columns]
    shapes = {one.name: np.shape(one.sd) for one in peel.problem.inputs()}
    changes = {name: x[tuple(map(slice, shapes[name]))] for name, x in data.changes.items()}
    return DataSet(np.asarray(observed), changes)


def bootstrap_sets(
    truth: Fit, sets: Sequence[DataSet], fits: Sequence[Fit], options: Sequence[UncertaintyOptions]
) -> list[Bootstrap]:
    """Bootstrap each set's fit, with its own options' seed."""
    if not fits:
        return []
    if truth.structure or truth.estimator.has_states or options[0].errors == "correlated":
        return list(map(_bootstrap_alone, fits, options))
    count = options[0].replicates
    sources = [_resampler(*pair) for pair in zip(fits, options, strict=True)]
    refits = refit(truth, _Nested.of(sources, sets, count, shocked=True), count * len(fits))
    return [
        Bootstrap(fit, own, Refits(*(values[i * count : (i + 1) * count] for values in refits)))
        for i, (fit, own) in enumerate(zip(fits, options, strict=True))
    ]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Nested:
    """Replicate ``i`` is replicate ``i % each`` of the resampler ``i // each``."""

    stacked: Resampler
    changes: dict[str, NDArray]
    each: Any
    shocked: Any

    @classmethod
    def of(
        cls, sources: list[Resampler], sets: Sequence[DataSet], each: int, *, shocked: bool
    ) -> Any:
        pairs = [(source, one.changes) for source, one in zip(sources, sets, strict=True)]
        pairs += pairs[-1:] * (SETS_PER_BATCH - len(pairs))  # one shape for every batch
        stacked, changes = jax.tree.map(lambda *parts: np.stack(parts), *pairs)
        return cls(stacked, changes, np.int64(each), np.float64(shocked))

    def problem_of(self, problem: Problem, replicate: Array) -> Problem:
        source, changes = jax.tree.map(
            lambda x: jnp.asarray(x)[replicate // self.each], (self.stacked, self.changes)
        )
        problem = problem.with_inputs(changes) if changes else problem
        return source.problem_of(problem, replicate % self.each, self.shocked)

    def all_shocks(self, replicates: NDArray) -> NDArray:
        shocks, (sets, own) = (
            np.zeros((len(replicates), self.stacked.n_shocks)),
            divmod(replicates, self.each),
        )
        for i in np.unique(sets) if self.shocked else ():
            source = self.stacked.replace(seed=self.stacked.seed[i])
            shocks[sets == i] = source.all_shocks(own[sets == i])
        return shocks


def _bootstrap_alone(fit: Fit, options: UncertaintyOptions) -> Bootstrap:
    """Bootstrap one fit. In a batch, every replicate would need a copy of its set's covariance."""
    structure = structure_for(fit, options.errors)
    return Bootstrap(fit, options, replicates_of(fit, options, structure, Computing()), structure)


def _resampler(fit: Fit, options: UncertaintyOptions) -> Resampler:
    return resampler(fit, options.seed, options.resampling, options.inflate, options.penalties)


def _fit(truth: Fit, data: DataSet, centres: NDArray | None, found: Refits) -> Fit | None:
    if not np.isfinite(found.objective).all():
        return None
    observations = truth.observations.replace(values=data.observed)
    problem = truth.problem.replace(observations=observations, penalty_centres=centres)
    problem = _with_inputs(problem, data)
    minima = Minima(found.parameters[:, : len(truth.searched)], found.objective, found.converged)
    try:
        fit = evaluate(truth.model, truth.data, problem, minima)
    except InputError:
        return None
    return fit if fit.converged else None
