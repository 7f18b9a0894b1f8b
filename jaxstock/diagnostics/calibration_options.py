"""The settings of a calibration."""

from typing import Annotated

from pydantic import Field

from jaxstock.data.options import Number, Options, Probability, Whole


class Simulation(Options):
    """The data sets that are simulated, and the statements that are tested on them."""

    sets: Annotated[Whole, Field(ge=2, le=1_000_000)] = 200
    """How many."""
    bayes_sets: Annotated[Whole, Field(ge=2)] | None = None
    """How many of them get Bayesian fits. The default is all."""
    within_year: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    """The true correlation between any two errors of one year."""
    across_years: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    """The true correlation of an error with that of the year before."""
    levels: Annotated[tuple[Probability, ...], Field(min_length=1)] = (0.5, 0.8, 0.9, 0.95)
    """Of the intervals."""
    risks: Annotated[tuple[Probability, ...], Field(min_length=1)] = (0.05, 0.1, 0.25, 0.5)
    """The stated risks."""
