"""The errors that a calibration gives to the indices, the catch and natural mortality."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock.diagnostics.calibration.options import Simulation
from jaxstock.errors import Caution, InputError
from jaxstock.inference.fit import Fit
from jaxstock.inference.robust.method import Robust, design_of, index_cells
from jaxstock.inference.robust.scenarios import SCENARIOS, Scenario
from jaxstock.inference.robust.structure import ErrorStructure, autocorrelated
from jaxstock.inference.robust.summary import in_words
from jaxstock.inference.simulation import simulated_values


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
        elif fit.problem.n_latent:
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
