"""Models as a user writes them: the manual's, and one that strays from every default."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri
from jax.scipy.stats import logistic

import jaxstock as js

PAGE = (Path(__file__).parents[1] / "docs/own-model.md").read_text()
BLOCKS = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
TUTORIAL = BLOCKS[0]
_defined = {"__name__": __name__}
for _block in BLOCKS:
    if re.search(r"^class ", _block, re.MULTILINE):
        exec(_block, _defined)
DelayDifference, CatchAtAge, NoisyGompertz = (
    _defined[name] for name in ("DelayDifference", "CatchAtAge", "NoisyGompertz")
)


def manual_case(name):
    """Return one of the manual's models with its data, by running the lines that fit it there."""
    block = next(block for block in BLOCKS if f"js.fit({name}(" in block)
    lines = block.splitlines()
    last = next(i for i, line in enumerate(lines) if f"js.fit({name}(" in line)
    names = dict(_defined)
    exec("\n".join(lines[:last]), names)
    return eval(lines[last].partition("js.fit")[2], names)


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


class CohortAnalysis(js.AgeModel):
    """Pope (1972), with one parameter: the F of the last year and of the oldest age."""

    selectivity: tuple[float, ...]

    def bind(self, data):
        survey, years = data.indices[0], range(data.years[0], data.years[-1] + 2)
        values = survey.values.on_grid(years, data.ages)
        observations = js.Observations(
            values=np.log(np.where(values > 0, values, 1)),
            weight=1.0 * (values > 0),
            years=years,
            series=[js.Series(survey.name, age) for age in data.ages],
        )
        parameters, selectivity = [js.Parameter("last_f", 0.3)], np.array(self.selectivity)
        return BackCalculated.of(
            data, parameters=parameters, observations=observations, shape=selectivity
        )


class BackCalculated(js.AgeProblem):
    shape: jnp.ndarray

    def state(self, p):
        catch, m = self.history.catch, self.history.natural_mortality[:-1]
        given_f = p["last_f"] * self.shape
        sized = js.dynamics.numbers_from_catch(catch, given_f, m)

        def year_before(later, year):
            caught, m, oldest = year
            numbers = jnp.append((later[1:] * jnp.exp(m / 2) + caught) * jnp.exp(m / 2), oldest)
            return numbers, numbers

        earlier = catch[:-1, :-1], m[:-1, :-1], sized[:-1, -1]
        earlier = jax.lax.scan(year_before, sized[-1], earlier, reverse=True)[1]
        survivors = js.dynamics.advance(sized[-1], given_f, m[-1], recruits=0)
        numbers = jnp.vstack([earlier, sized[-1], survivors])
        return self.state_of(p, numbers, js.dynamics.f_from_numbers(catch, numbers[:-1], m))

    def predict(self, p, state):
        f = jnp.vstack([state.fishing_mortality, state.fishing_mortality[-1]])
        return jnp.log(jnp.maximum(state.numbers, 1e-9)) - (f + self.history.natural_mortality) / 2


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
