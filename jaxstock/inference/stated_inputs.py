"""Give a fit the errors that a user states for its inputs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxstock._base.compiling import compiled
from jaxstock._base.pytree import AnyArray
from jaxstock._base.text import listed, nearest, suggestion
from jaxstock.errors import InputError, Note, Serious, warn
from jaxstock.inference.fit import Fit
from jaxstock.inference.laplace.marginal import joint
from jaxstock.inference.options import InputCv, UncertaintyOptions
from jaxstock.models.inputs import StatedError
from jaxstock.models.latent import LatentProblem
from jaxstock.models.problem import Problem, SolvedProblem

_PROBE = 0.01  # in an input's logarithm
_SUBJECT, _CODES = "Stated errors", ("stated-errors", "stated-error-has-no-effect")


def with_input_cv(fit: Fit, /, **cv: float | Mapping[str, float] | InputCv) -> Fit:
    """Return the same fit with errors in its inputs, which every uncertainty method then includes.

    ``with_input_cv(fit, catch={"each": 0.2, "level": 0.1}, natural_mortality=0.2)``

    Errors are lognormal, with the given values as their medians. These replace any stated before.

    Args:
        cv: By the input's name, its coefficient of variation: that of ``"each"`` value on its own,
            and that of a ``"level"`` common to all. A number is the level of M, and each of the
            catch and of fixed survivors.
    """
    if not isinstance(fit, Fit):
        raise InputError("give a fit, and then a CV by name: with_input_cv(fit, catch=0.2).")
    given = UncertaintyOptions(input_cv=cv).input_cv or {}
    if not given and not fit.problem.stated_errors:
        return fit
    # Sorted, so that a seed's replicates do not depend on the order of the settings.
    errors = tuple(x for name in sorted(given) for x in _errors(fit.problem, name, given[name]))
    doubts = [
        Serious(
            f"this fit does not depend on {name}, so its CV adds nothing. Remove it.",
            _CODES[1],
            _SUBJECT,
        )
        for name in given
        if not _depends_on(fit, name)
    ]
    warn(doubts)
    messages = [one for one in fit.messages if one.code not in _CODES]
    messages += [*doubts, _in_words(errors)] if errors else []
    return replace(_with_errors(fit, errors), messages=tuple(messages))


def _in_words(errors: tuple[StatedError, ...]) -> Note:
    parts = [
        f"{np.sqrt(np.expm1(np.max(x.sd) ** 2)):.3g} on "
        f"{'the level' if x.common else 'each value'} of {x.name}"
        for x in errors
    ]
    text = f"intervals and risks include a CV of {listed(parts, len(parts))}."
    if any(x.name != "fixed_survivors" for x in errors):  # which no index sees, as a rule
        text += (
            " What these errors do to the residuals is counted twice, so intervals err on the "
            "wide side: most of all the robust method's, if it finds a drift in catchability."
        )
    return Note(text, _CODES[0], _SUBJECT)


def _errors(problem: Problem, name: str, cv: float | InputCv) -> Iterator[StatedError]:
    known = {one.name: one for one in problem.exact_inputs()}
    if name not in known:
        remedy = f"It has {listed(list(known))}." if known else "It has none."
        if any(one.name == name for one in problem.inputs()):
            raise InputError(
                "the model already draws this input, with an error of its own. Remove it.",
                ("uncertainty", "input_cv", name),
            )
        if nearest(name, known):
            remedy = suggestion(name, known)
        elif not type(problem).__module__.startswith("jaxstock."):
            remedy += " List any others in your problem's inputs()."
        raise InputError(
            f"this model has no such input. {remedy}", ("uncertainty", "input_cv", name)
        )
    if not isinstance(cv, InputCv):
        cv = InputCv(level=cv) if known[name].common else InputCv(each=cv)
    for value, common in ((cv.each, False), (cv.level, True)):
        if value:
            sd = np.full(np.shape(known[name].sd), np.sqrt(np.log1p(value**2)))
            yield StatedError(name=name, sd=sd, common=common)


def _with_errors(fit: Fit, errors: tuple[StatedError, ...]) -> Fit:
    """Return the fit with shocks for these errors, which are zero at the estimate.

    They go into the whole vector before the shocks of future inputs.
    """
    problem, curvature = fit.problem.replace(stated_errors=errors), fit.curvature
    own = problem.replace(stated_errors=()).shocks.size
    end = len(fit.vector) - problem.shocks.n_future
    start = end - (fit.problem.shocks.size - own)

    def widened(values: AnyArray) -> AnyArray:
        zeros = np.zeros((*values.shape[:-1], problem.shocks.size - own))
        return np.concatenate([values[..., :start], zeros, values[..., end:]], axis=-1)

    if isinstance(problem, SolvedProblem):
        sampling = problem.sampling
        sampling = sampling._replace(offset=widened(sampling.offset), sd=widened(sampling.sd))
        problem = problem.replace(sampling=sampling)
    curvature = curvature.with_shocks(slice(start, end), problem.shocks.size - own)
    return replace(fit, problem=problem, vector=widened(fit.vector), curvature=curvature)


def _depends_on(fit: Fit, name: str) -> bool:
    still = {one.name: np.zeros(np.shape(one.sd)) for one in fit.problem.exact_inputs()}
    before, after = (
        jax.tree.leaves(_outputs(fit.problem, fit.vector, changes))
        for changes in (still, still | {name: still[name] + _PROBE})
    )
    return not all(np.array_equal(*pair) for pair in zip(before, after, strict=True))


@compiled
def _outputs(problem: Problem, vector: Array, changes: dict[str, Array]) -> Any:
    changed = problem.with_inputs(changes)
    p = changed.split(vector)[0]
    state = changed.state(p)
    outputs = state, changed.predict(p, state), changed.observations.values
    if isinstance(changed, LatentProblem):  # whose inputs may enter only the states' density
        return *outputs, joint(changed, p.searched, p.latent)
    return outputs
