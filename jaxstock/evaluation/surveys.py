"""The surveys of a simulated stock, and their errors."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from numpy.typing import NDArray

from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.inference.fit import Fit
from jaxstock.inference.robust.method import MOST_OBSERVATIONS, Robust, design_of
from jaxstock.inference.robust.structure import ErrorStructure, symmetric_root
from jaxstock.inference.robust.summary import in_words
from jaxstock.models.errors import Cells
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Problem, TrueStock


class Surveys(Pytree):
    """Each series sees the true stock as the assessment supposes, with the catchability that
    matches that stock's past to the real observations. Rows run to the end of the simulation."""

    problem: Problem
    p: Values
    is_future: Bool[AnyArray, "year series"]
    past_weight: Cells
    """That of each real observation in finding the catchability."""

    def log_q(self, past: TrueStock) -> Float[Array, " series"]:
        observations, seen = self.problem.observations, self.problem.seen_in(self.p, past)
        weight = self.past_weight / jnp.maximum(self.past_weight.sum(axis=0), 1e-300)
        log_q = jnp.sum(weight * (observations.values - seen), axis=0)
        if (natural := observations.on_natural_scale) is None:
            return log_q
        means = (jnp.sum(weight * x, axis=0) for x in (observations.values, jnp.exp(seen)))
        return jnp.where(natural & weight.any(axis=0), jnp.log(jnp.divide(*means)), log_q)

    def observed(self, truth: TrueStock, log_q: Array, errors: Cells) -> Cells:
        """The real observations, and then the simulated ones. ``errors`` are for the last rows."""
        observations = self.problem.observations
        errors = jnp.pad(errors, ((len(self.is_future) - len(errors), 0), (0, 0)))
        values = self.problem.seen_in(self.p, truth) + log_q + errors
        if (natural := observations.on_natural_scale) is not None:
            values = jnp.where(natural, jnp.exp(natural * values), values)
        return jnp.where(self.is_future, values, observations.values)


class SurveyErrors(Pytree):
    """The errors of the log indices: noise that is AR(1) over years, plus a drift.

    The drift takes steps of the size that the fit's random walk has. But it is drawn back, so that
    it strays no further than that walk did in the observed years: over decades a free walk would
    leave any range that has been seen.
    """

    noise_root: Float[AnyArray, "series series"]
    step_root: Float[AnyArray, "series series"]
    across_years: Float[AnyArray, ""]
    persistence: Float[AnyArray, ""]
    """The share of the drift that is left a year later."""

    @classmethod
    def of(cls, fit: Fit, kind: str, robust: Robust | None = None) -> tuple[Self, str]:
        """With the same in words. A series keeps the weight of its last observation."""
        design, size = design_of(fit), fit.precision.shape[1]
        sigma = float(np.asarray(fit.p.sigma)) * (kind != "none")
        if kind != "none" and not fit.observations.errors.is_smooth:
            residuals = np.asarray(fit.observations.values - fit.predicted)[fit.precision > 0]
            sigma = float(np.sqrt(np.mean(design.weight * residuals**2)))
        structure = ErrorStructure(np.full(len(design.surveys), sigma))
        words = "no error" if kind == "none" else "independent errors of the fitted size"
        is_usable = fit.observations.errors.is_smooth and fit.n_observations <= MOST_OBSERVATIONS
        if kind == "found":
            robust = robust or (Robust(fit) if is_usable else None)
            if robust and robust.structure and not np.isnan(robust.p_value):
                structure = robust.structure
                words = f"errors like the fit's own, which show {in_words(structure, design)}"
            else:
                words += ", as no structure can be estimated from this fit"
        last_weight = np.zeros(len(design.survey))
        last_weight[design.series] = design.weight
        sd = np.asarray(structure.sd)[design.survey] / np.sqrt(last_weight)
        used = np.eye(size)[(fit.precision > 0).any(axis=0)]
        found = cls(
            noise_root=used.T @ (symmetric_root(structure.correlation(design)) * sd) @ used,
            step_root=used.T @ symmetric_root(structure.steps(design)) @ used,
            across_years=np.float64(structure.across_years),
            persistence=np.sqrt(1 - 1 / max(np.diag(design.walk).mean(), 1.0)),
        )
        return found, words

    def from_normals(self, normals: Float[Any, "*future 2 year series"]) -> NDArray:
        noise, rho = normals[..., 0, :, :] @ self.noise_root, self.across_years
        drift = normals[..., 1, :, :] @ self.step_root
        for year in range(1, noise.shape[-2]):
            drift[..., year, :] += self.persistence * drift[..., year - 1, :]
            noise[..., year, :] *= np.sqrt(1 - rho**2)
            noise[..., year, :] += rho * noise[..., year - 1, :]
        return noise + drift
