"""Models as a user writes them: the manual's, and one that strays from every default."""

import re
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri
from jax.scipy.stats import logistic

import jaxstock as js

PAGE = (Path(__file__).parents[1] / "docs/own-model.md").read_text()
TUTORIAL = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]
_defined = {"__name__": __name__}
exec(TUTORIAL, _defined)
exec(re.search(r"## A model with ages.*?```python\n(.*?)```", PAGE, re.DOTALL)[1], _defined)
DelayDifference, CohortAnalysis = _defined["DelayDifference"], _defined["CohortAnalysis"]

TRUTH = {"k": 1000.0, "r": -0.5}


class LogisticErrors(js.ErrorModel):
    def log_prob(self, residuals, weight, p):
        return logistic.logpdf(residuals, scale=p["scale"])

    def whiten(self, residuals, weight, p):
        return ndtri(logistic.cdf(residuals / p["scale"]))

    def sample(self, normals, weight, p):
        return p["scale"] * (log_ndtr(normals) - log_ndtr(-normals))


class Gompertz(js.Model):
    """``ln B`` reverts to ``ln k`` at the rate ``r``, which is negative."""

    kind: str = "gompertz"
    heavy_tails: bool = False

    def bind(self, data):
        parameters = [js.Parameter("k", 1500.0), js.Parameter("r", -0.3, positive=False)]
        parameters += [js.Parameter("scale", 0.1)] if self.heavy_tails else []
        observations = js.Observations.of(data, LogisticErrors() if self.heavy_tails else None)
        return GompertzEquations(
            parameters=parameters, observations=observations, catch=data.removals
        )


class GompertzEquations(js.Problem):
    catch: jnp.ndarray

    def step(self, p, stock, f, noise):
        left = stock["biomass"] * jnp.exp(-f)
        following = left * (left / p["k"]) ** p["r"] * jnp.exp(noise)
        return {"biomass": following}, stock["biomass"] - left

    def state(self, p):
        fmsy = -jnp.log1p(p["r"])
        state = self.run_forwards(p, {"biomass": p["k"]}, self.catch)
        return state.adding(fmsy=fmsy, bmsy=p["k"] * jnp.exp(fmsy * (1 + p["r"]) / p["r"]))

    def predict(self, p, state):
        return self.observations.of_biomass(state.biomass)


def gompertz_biomass(k, r, catch):
    biomass = [k]
    for caught in catch:
        biomass.append(max(biomass[-1] - caught, 1e-9) ** (1 + r) * k**-r)
    return np.array(biomass)


def gompertz_stock():
    rng, f = np.random.default_rng(1), np.concatenate([np.linspace(0.05, 0.9, 15), [0.2] * 10])
    biomass, catch = [TRUTH["k"]], []
    for rate in f:
        catch.append(biomass[-1] * -np.expm1(-rate))
        biomass = gompertz_biomass(*TRUTH.values(), catch)
    indices = [
        js.BiomassIndex(
            name=name,
            values=dict(enumerate(q * biomass[:-1] * np.exp(rng.logistic(0, 0.04, 25)), 1990)),
            timing=0,
        )
        for name, q in (("spring", 0.01), ("autumn", 2.0))
    ]
    return js.BiomassStock(catch=dict(enumerate(catch, 1990)), indices=indices)
