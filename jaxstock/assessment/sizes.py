"""Check that an assessment's jobs fit in memory, from its settings alone. It imports no JAX."""

from jaxstock.assessment.assessment import Assessment
from jaxstock.inference.options import BAYESIAN, BayesOptions


def require_memory_to_run(assessment: Assessment) -> None:
    """Raise `InputError` if its replicates or draws cannot fit in memory."""
    options, n_values = assessment.uncertainty, _values_per_draw(assessment)
    if "bootstrap" in options.methods:
        options.require_memory(n_values)
    if set(BAYESIAN) & set(options.methods):
        (options.bayes or BayesOptions()).require_memory(n_values, len(assessment.data.years))


def _values_per_draw(assessment: Assessment) -> int:
    """Estimate the number of catchabilities and states. A method checks again with the true one."""
    overview = assessment.data.overview()
    spans = [overview.get("modelled_ages"), *(index["ages"] for index in overview["indices"])]
    n_ages, *n_series = (1 + span[1] - span[0] if span else 1 for span in spans)
    n_states = 2 * n_ages * len(assessment.data.years) if assessment.model.has_process else n_ages
    return n_states + sum(n_series)
