"""The observations of a simulated stock, and their errors."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpy.typing import NDArray

from jaxstock import dynamics
from jaxstock._base.compiling import compiled
from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.errors import InputError, Message, Serious
from jaxstock.evaluation.refit import takes_catch
from jaxstock.inference.fit import Fit
from jaxstock.inference.robust.estimate import in_words
from jaxstock.inference.robust.linearisation import MOST_OBSERVATIONS, design_of, index_cells
from jaxstock.inference.robust.method import Robust
from jaxstock.inference.robust.structure import ErrorStructure, autocorrelated, symmetric_root
from jaxstock.models import heavy_tails
from jaxstock.models.ages.problem import AgeProblem
from jaxstock.models.errors import Cells
from jaxstock.models.latent import LatentProblem, padded_rows
from jaxstock.models.lengthening import can_be_extended, extended
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Problem, TrueStock
from jaxstock.models.projection.plan import Fished
from jaxstock.models.solution import Solution
from jaxstock.models.state import State

History = dict[str, Array]
"""The true stock's yearly quantities by name, with rows up to the end of the simulation."""

_BY_CATCH_YEAR = ("f", "catch", "fishing_mortality")
_MATCHED = {"numbers": 1.0, "fishing_mortality": 1e-3, "biomass": 1.0, "f": 1e-3}
"""The weight of each quantity in finding latent states. The stock's size comes before its F."""
_GAUSS_NEWTON_STEPS = 4
_TINY = 1e-12
_TRACE = 1e-6  # of its usual share of F, which a closed fleet keeps so that its catch has a log


def observes_catch(problem: Problem) -> Bool[NDArray, " series"]:
    """Return which of the problem's series are observations of the catch."""
    fleets = {*problem.catch_fleets, *problem.observations.catch_fleets}
    return np.array([series.fleet in fleets for series in problem.observations.series], bool)


class Surveys(Pytree):
    """Each series sees the true stock as the assessment supposes.

    An index has the catchability that matches that stock's past to the real observations. The catch
    and compositions have none. But if every catchability is a parameter, and the true stock is of
    the same model, the indices have its own catchabilities and selectivities. Rows run to the end
    of the simulation.

    A problem may say what it sees of another stock, with a method ``seen_in(p, truth)`` that
    is like its ``predict`` and takes a `TrueStock`. Otherwise its own ``predict`` is used.
    """

    problem: Problem
    p: Values
    figures: Mapping[str, AnyArray]
    """The single numbers of the assessment's state, which its predictions may use."""
    n_past: int
    """The number of years with a real catch."""
    is_future: Bool[AnyArray, "year series"]
    past_weight: Cells
    """That of each real observation in finding the catchability."""
    true_places: Int[AnyArray, " true"] | None = None
    """If the true stock's parameters are used: the place of each among those of the problem."""
    fleet_shares: Float[AnyArray, "fleet 2 age"] | None = None
    """If the model fits fleets: their shares of the F of its last year."""
    true_fleets: Int[AnyArray, " fleet"] | None = None
    """If the true stock has those same fleets: the place of each among them."""

    @classmethod
    def of(
        cls,
        fit: Fit,
        problem: Problem,
        searched: NDArray,
        truth: Solution,
        fleets: Sequence[str] = (),
    ) -> Self:
        """Continue the observations of a fit.

        Args:
            problem: The fit's model, bound to the data of the simulation's end.
            searched: The fit's estimate, as that problem's parameters.
            fleets: Those that fish the true stock.
        """
        observations, n_rows = problem.observations, len(problem.observations.weight)
        real = padded_rows(fit.precision, n_rows, "constant")
        is_future = (np.array(observations.years) >= fit.years[-1])[:, None] & (real == 0)
        real[: max(truth.years[0] - fit.years[0], 0)] = 0
        has_q = observations.is_index & ~observes_catch(problem)
        if lost := np.flatnonzero(observations.weight[-2] * has_q * ~real.any(axis=0)).tolist():
            raise InputError(
                f"{observations.series[lost[0]].label} has no observation in the true "
                "stock's years, so nothing gives its catchability. Use a longer true stock."
            )
        fitted = fit.p
        p = problem.values(searched)
        p = p.replace(log_q=fitted.log_q, log_sd=fitted.log_sd, sigma=fitted.sigma)
        if fit.estimator.has_states:
            p = p.replace(latent=padded_rows(fitted.latent, n_rows))
        true_places = None
        if _has_only_parameters(problem) and can_be_extended(fitted.arrays, p.arrays):
            p = p.replace(arrays=jax.tree.map(extended, fitted.arrays, p.arrays))
            if _is_same_model(fit.problem, truth.problem):
                known = {name: place for place, name in enumerate(problem.parameters.names)}
                true_places = np.array(
                    [known.get(x, len(known)) for x in fit.problem.parameters.names]
                )
        own = getattr(fit.problem, "fleet_names", ())
        is_matched = bool(own) and set(own) == set(fleets)
        return cls(
            problem=problem,
            p=p,
            figures={name: np.asarray(value) for name, value in fit.state.figures().items()},
            n_past=len(fit.years) - 1,
            is_future=is_future,
            past_weight=real * has_q * (true_places is None),
            true_places=true_places,
            fleet_shares=_shares(fit.state.partial_f[-1]) if own else None,
            true_fleets=np.array([*map(fleets.index, own)]) if is_matched else None,
        )

    @property
    def assumptions(self) -> dict[str, str]:
        """What the surveys and the sampling of the catch take from the true stock, in words."""
        words = dict[str, str]()
        if self.fleet_shares is None:
            return words
        words["indices"] = "have each true stock's own selectivity and catchability"
        if self.true_places is None:
            words["indices"] = (
                "have the selectivity that the assessment estimates today, as the true stock is of "
                "another model. Their catchability matches its past to the real observations"
            )
        if self.true_fleets is None and len(self.fleet_shares) > 1:
            words["sampled_fleets"] = (
                "the true stock has other fleets than the assessment, so its catch at each age is "
                "divided as in the last assessed year"
            )
        return words

    def of_true_stock(self, truth: Problem, vector: Array) -> Self:
        """Return the surveys of the true stock that has this whole vector."""
        if self.true_places is None:
            return self
        true, p = truth.split(vector)[0], self.p
        searched = jnp.asarray(p.searched).at[self.true_places].set(true.searched, mode="drop")
        arrays = jax.tree.map(extended, true.arrays, p.arrays)
        return self.replace(p=p.replace(searched=searched, arrays=arrays))

    def past(self, state: Any) -> History:
        """Return the history of a true stock, in which the years to come repeat its last."""
        names = ["biomass", "ssb", "f", "catch", *getattr(state, "last", ())]
        if isinstance(self.problem, AgeProblem):
            names = ["biomass", "numbers", "fishing_mortality"]
        n_years, history = len(self.is_future) - 1, {}
        for name in (name for name in names if getattr(state, name, None) is not None):
            values, extra = getattr(state, name), name not in _BY_CATCH_YEAR
            # The true stock's years may begin before the assessment's, or after.
            rows = np.arange(n_years + extra) + len(state.f) - self.n_past
            history[name] = jnp.asarray(values, float)[np.clip(rows, 0, len(values) - 1)]
        if (shares := self.fleet_shares) is not None:
            history["fleet_shares"] = jnp.broadcast_to(shares, (n_years, *shares.shape))
        return history

    def recorded(self, history: History, year: Array, fished: Fished) -> History:
        """Return the history with one more simulated year, counted from zero."""
        carried = fished.details if isinstance(fished.details, dict) else {}
        now = fished._asdict() | {"fishing_mortality": fished.f_at_age} | carried
        if (shares := self.fleet_shares) is not None:
            if self.true_fleets is not None and fished.partial_f is not None:
                true = fished.partial_f[self.true_fleets]
                shares = _shares(jnp.maximum(true, _TRACE * shares * fished.f_at_age))
            now["fleet_shares"] = shares
        return {name: x.at[self.n_past + year].set(now[name]) for name, x in history.items()}

    def log_q(self, past: History) -> Float[Array, " series"]:
        """Return the catchabilities that match a stock's past to the real observations."""
        observations, used = self.problem.observations, self.past_weight > 0
        seen = jnp.where(used, self.seen(self.problem, past), 0.0)
        weight = self.past_weight / jnp.maximum(self.past_weight.sum(axis=0), 1e-300)
        log_q = jnp.sum(weight * (observations.values - seen), axis=0)
        if (natural := observations.on_natural_scale) is None:
            return log_q
        means = (jnp.sum(weight * x, axis=0) for x in (observations.values, jnp.exp(seen)))
        return jnp.where(natural & weight.any(axis=0), jnp.log(jnp.divide(*means)), log_q)

    def observed(
        self, history: History, catch_change: Array, log_q: Array, errors: Cells | None
    ) -> Cells:
        """Return the real observations, and then the simulated ones.

        Args:
            catch_change: The log of each catch over its stand-in.
            errors: For the last rows, as `SurveyErrors` gives them. None means no error.
        """
        problem, observations = self.problem, self.problem.observations
        if takes_catch(problem):
            problem = problem.with_catch(catch_change)
        is_additive = observations.is_index | isinstance(problem, LatentProblem)
        predicted = self.seen(problem, history) + log_q
        p = self.p.replace(log_q=np.zeros(len(log_q)))
        if errors is None:
            values = observations.fitted(predicted, p)
        else:
            errors = jnp.pad(errors, ((len(self.is_future) - len(errors), 0), (0, 0)))
            if isinstance(problem, LatentProblem):
                errors *= problem.sd_about(p, predicted)
            values = observations.fitted(predicted + is_additive * errors, p)
            if not is_additive.all():
                values = jnp.where(is_additive, values, observations.simulated(values, p, errors))
        return jnp.where(self.is_future, values, observations.values)

    def seen(self, problem: Problem, history: History) -> Cells:
        """Return the log of what each series sees of this stock, as ``predict`` does."""
        p = self.p
        if hasattr(problem, "seen_in"):
            truth = TrueStock(*map(history.get, TrueStock._fields))
            partial_f = _among_fleets(history, truth.fishing_mortality)
            return problem.seen_in(p, truth._replace(partial_f=partial_f))
        state: Any = None
        if isinstance(problem, LatentProblem):
            p = p.replace(latent=_matching_states(problem, p, history))
        elif isinstance(problem, AgeProblem):
            f = self._f_of_catch(problem, history)
            state = problem.state_of(p, history["numbers"], f)
            state = state._replace(partial_f=_among_fleets(history, f))
        else:
            state = State(p, **{**self.figures, **history})
        return problem.observations.on_grid(problem.predict(p, state))

    def doubts(self, fit: Fit, truth: Solution) -> Iterator[Message]:
        """Check that a model's own ``predict`` can observe the true stock."""
        problem = self.problem
        if hasattr(problem, "seen_in"):
            return
        is_new = ~np.isin(problem.parameters.names, fit.problem.parameters.names)
        # A catchability that changes from year to year is meant to stay at its last estimate.
        is_new &= np.array([not x.startswith("q_") for x in problem.parameters.names], bool)
        both = [problem.values(self.p.searched + change) for change in (0.0, is_new)]
        both = [self.p.replace(searched=x.searched, arrays=x.arrays) for x in both]
        try:
            usual, other = (_seen_in_past(self.replace(p=p), truth.state) for p in both)
        except AttributeError as error:
            raise InputError(
                f"the model's predict needs something that the true stock lacks: {error} Carry it "
                "in the stock that step returns, or give the problem seen_in(p, truth)."
            ) from error
        observed = problem.observations.weight > 0
        if not np.allclose(np.asarray(usual)[observed], np.asarray(other)[observed]):
            yield Serious(
                "The model's predict reads a yearly parameter, and the simulated observations keep "
                "that at its last estimate. If it is F or recruitment, they do not follow the true "
                "stock: read it from the state instead.",
                "yearly-parameter-in-predict",
            )

    def _f_of_catch(self, problem: AgeProblem, history: History) -> Array:
        """Return the true F, with that of simulated years found again at the assessment's M.

        The model then predicts the true catch at age, even if the true stock has another M.
        """
        own, later = problem.history, slice(self.n_past, -1)
        given = own.catch[self.n_past :], history["numbers"][later], own.natural_mortality[later]
        f = dynamics.f_from_numbers(*given, problem.catch_season)
        return history["fishing_mortality"].at[self.n_past :].set(f)


def _has_only_parameters(problem: Problem) -> bool:
    """Say whether the parameters alone, with the stock, give all that the model predicts."""
    is_plain = not (hasattr(problem, "seen_in") or isinstance(problem, LatentProblem))
    return is_plain and not np.any(problem.observations.has_analytic_q)


def _is_same_model(one: Problem, other: Problem) -> bool:
    """Say whether each parameter of two problems has the same meaning in both."""
    own, others = one.parameters, other.parameters
    shapes = [{name: np.shape(x.place) for name, x in y.arrays.items()} for y in (own, others)]
    return type(one) is type(other) and own.names == others.names and shapes[0] == shapes[1]


def _shares(partial_f: AnyArray) -> AnyArray:
    """Return the share of each fleet's landings and discards in the F at each age."""
    return partial_f / partial_f.sum(axis=(0, 1)).clip(1e-100)


def _among_fleets(history: History, f: AnyArray) -> Array | None:
    shares = history.get("fleet_shares")
    return None if shares is None else shares * f[:, None, None]


@compiled
def _seen_in_past(surveys: Surveys, state: Any) -> Cells:
    return surveys.seen(surveys.problem, surveys.past(state))


def _matching_states(problem: LatentProblem, p: Values, history: History) -> Array:
    """Return the latent states whose stock is nearest to this one, by least squares on logarithms.

    States that the history says nothing of stay as they are in ``p``.
    """
    names = ("numbers", "fishing_mortality") if "fishing_mortality" in history else ("biomass", "f")

    def gaps(states: Array) -> Array:
        state = problem.state(p.replace(latent=states.reshape(p.latent.shape)))
        ratios = {name: (getattr(state, name) + _TINY) / (history[name] + _TINY) for name in names}
        return jnp.concatenate([_MATCHED[name] * jnp.log(x).ravel() for name, x in ratios.items()])

    def improved(_: int, states: Array) -> Array:
        slopes = jax.jacfwd(gaps)(states)
        normal = slopes.T @ slopes + _TINY * jnp.eye(states.size)
        return states - jnp.linalg.solve(normal, slopes.T @ gaps(states))

    found = lax.fori_loop(0, _GAUSS_NEWTON_STEPS, improved, jnp.ravel(p.latent))
    return found.reshape(p.latent.shape)


class SurveyErrors(Pytree):
    """The errors of the log indices: noise that is AR(1) over years, plus a drift.

    The drift takes steps of the size that the fit's random walk has. But it is drawn back, so that
    it strays no further than that walk did in the observed years: over decades a free walk would
    leave any range that has been seen.

    A state-space model's series, the catch among them, have the errors that it estimates, as
    multiples of their standard deviations. In any other model the catch and compositions get
    standard normal numbers, for their own error model.
    """

    noise_root: Float[AnyArray, "series series"]
    step_root: Float[AnyArray, "series series"]
    across_years: Float[AnyArray, " series"]
    persistence: Float[AnyArray, ""]
    """The share of the drift that is left a year later."""
    heavy_tail_share: Float[AnyArray, " series"] | None = None

    @classmethod
    def of(cls, fit: Fit, kind: str, robust: Robust | None = None) -> tuple[Self | None, str]:
        """Return the errors of this ``kind`` of `Evaluation.errors`, and the same in words.

        A series keeps the weight of its last observation.
        """
        size = fit.precision.shape[1]
        if kind == "none":
            return None, "no error"
        white = cls(
            noise_root=np.diag(1.0 * ~fit.observations.is_index),
            step_root=np.zeros((size, size)),
            across_years=np.zeros(size),
            persistence=np.zeros(()),
        )
        words = "independent errors of the fitted size"
        if isinstance(fit.problem, LatentProblem):
            root, is_correlated = _latent_root(fit, fit.problem, is_found=kind == "found")
            if is_correlated:
                words = "errors of the fitted size and correlations"
            shares = jax.tree.map(lambda x: x[-1], fit.problem.heavy_tail_share)
            return white.replace(noise_root=root, heavy_tail_share=shares), words
        if not index_cells(fit).any():
            return white, words

        held = fit.structure and fit.structure.evidence.structure
        fit = fit.structure.independent if fit.structure else fit
        design, is_smooth = design_of(fit), fit.observations.errors.is_smooth
        sigma = float(np.asarray(fit.p.sigma))
        if not is_smooth:
            residuals = np.asarray(fit.observations.values - fit.predicted)[index_cells(fit)]
            sigma = float(np.sqrt(np.mean(design.weight * residuals**2)))
        structure = ErrorStructure(np.full(len(design.surveys), sigma))
        if kind == "found":
            if found := held or _found_structure(fit, robust):
                structure = found
                words = f"errors like the fit's own, which show {in_words(structure, design)}"
            else:
                words += ", as no structure can be estimated from this fit"
        last_weight = np.zeros(len(design.survey))
        last_weight[design.series] = design.weight
        sd = np.asarray(structure.sd)[design.survey] / np.sqrt(last_weight)
        used = np.eye(size)[index_cells(fit).any(axis=0)]
        noise_root = used.T @ (symmetric_root(structure.correlation(design)) * sd) @ used
        errors = cls(
            noise_root=white.noise_root + noise_root,
            step_root=used.T @ symmetric_root(structure.steps(design)) @ used,
            across_years=structure.across_years * used.sum(axis=0),
            persistence=np.sqrt(1 - 1 / max(np.diag(design.walk).mean(), 1.0)),
        )
        return errors, words

    def from_normals(self, normals: Float[NDArray, "*simulation 2 year series"]) -> NDArray:
        """Return the errors by year and series, from standard normal numbers."""
        noise = normals[..., 0, :, :]
        if self.heavy_tail_share is not None:
            noise = np.asarray(heavy_tails.from_normal(noise, self.heavy_tail_share))
        noise = autocorrelated(noise @ self.noise_root, self.across_years)
        drift = normals[..., 1, :, :] @ self.step_root
        for year in range(1, drift.shape[-2]):
            drift[..., year, :] += self.persistence * drift[..., year - 1, :]
        return noise + drift


def _found_structure(fit: Fit, robust: Robust | None) -> ErrorStructure | None:
    """Return the structure that `robust` finds in the residuals, if it can find one."""
    is_usable = fit.observations.errors.is_smooth and index_cells(fit).sum() <= MOST_OBSERVATIONS
    robust = robust or (Robust(fit) if is_usable else None)
    return robust.structure if robust and not np.isnan(robust.p_value) else None


def _latent_root(fit: Fit, problem: LatentProblem, *, is_found: bool) -> tuple[NDArray, bool]:
    """Return a root of the correlations of a year's errors, and whether there are any."""
    seen = (fit.precision > 0).any(axis=0)
    whitening = _whitening(problem, fit.p, seen) if is_found else None
    if whitening is None:
        return np.diag(1.0 * seen), False
    return np.linalg.inv(whitening).T * seen, True


@compiled
def _whitening(problem: LatentProblem, p: Values, seen: Array) -> Array | None:
    return problem.whitening(p, seen)
