"""The layout of an ASAP 3 input file (Legault and Restrepo 1998; version 3, 2012).

Everything is present even when it is switched off, and what is switched off may hold anything. So
only the numbers that the layout depends on are checked here.
"""

import re
from pathlib import Path
from typing import NamedTuple

from jaxstock.data.fleets import MAX_FLEETS
from jaxstock.data.indices import MAX_INDICES
from jaxstock.data.table import MAX_AGES, MAX_YEARS
from jaxstock.errors import InputError
from jaxstock.io.asap.stream import Item, Stream
from jaxstock.models.projection.options import MAX_FORECAST_YEARS

CHECK_VALUE = -23456
_MOST_TABLES = 1000
_VERSION = re.compile(r"\s*#[# \t]*ASAP\s+VERSION\s+(\d[\d.]*)", re.IGNORECASE)
_CHECK = re.compile(rf"^[^#\n]*(?<!\S){CHECK_VALUE}(?![^\s#])", re.MULTILINE)
_FIRST_COMMENT = re.compile(r"^#.*\bASAP|^#\W*number of years\b", re.IGNORECASE | re.MULTILINE)


def recognise(text: str) -> bool:
    """Return whether this is meant as ASAP's input, even if it has been cut short."""
    if _VERSION.match(text):
        return True
    first = re.sub("#.*", "", text[:20_000]).split()[:6]
    has_dimensions = len(first) == 6 and all(word.isdecimal() for word in first)
    return has_dimensions and bool(_FIRST_COMMENT.search(text[:2000]) or _CHECK.search(text))


class Phases(NamedTuple):
    """Whether each kind of parameter is estimated, as it is in a phase of 1 or more."""

    first_f: bool
    f_steps: bool
    recruits: bool
    first_numbers: bool
    q: bool
    q_steps: bool
    scaler: bool
    steepness: bool


class Penalty(NamedTuple):
    """The weight and the CV of a term, for each fleet or index if it has several."""

    weight: Item
    cv: Item


class AsapFile:
    """The items of a file, in its own order and with its own codes."""

    def __init__(self, text: str, path: Path) -> None:
        if (version := _VERSION.match(text)) and not version[1].startswith("3"):
            raise InputError(
                f"{path}, line {version[0].count(chr(10)) + 1}: ASAP version {version[1]:.10} is "
                "not supported. Open the file in version 3, and save it again."
            )
        self.path = path
        stream = Stream(text, path)
        self._read_dimensions(stream)
        self._read_biology(stream)
        self._read_fleets(stream)
        self._read_indices(stream)
        self._read_weights_of_terms(stream)
        self._read_starts(stream)
        self._read_projection(stream)
        check = stream.read("the check value")
        check.refuse(
            check.values != CHECK_VALUE,
            f"It must be {CHECK_VALUE}, so the file has a missing or extra number above this "
            "line. Check its dimensions and the length of each table.",
        )
        after = "\n".join(text.split("\n")[check.place[1] :])
        self.names = [" ".join(x.split()) for x in re.findall(r"(?m)^[ \t]*#\$(.*)", after)]
        """Those of the fleets and then of all the indices, if the file has them."""

    def _read_dimensions(self, stream: Stream) -> None:
        n_years = stream.read("the number of years").wholes(2, MAX_YEARS - 1)
        first_year = stream.read("the first year").wholes(0, 8000)
        self.years = range(first_year, first_year + n_years)
        self.ages = range(1, 1 + stream.read("the number of ages").wholes(3, MAX_AGES))
        self.n_fleets: int = stream.read("the number of fleets").wholes(1, MAX_FLEETS)
        self.n_blocks: int = stream.read("the number of selectivity blocks").wholes(1, _MOST_TABLES)
        self.n_indices: int = stream.read("the number of indices").wholes(0, MAX_INDICES)

    def _read_biology(self, stream: Stream) -> None:
        grid = len(self.years), len(self.ages)
        self.natural_mortality = stream.read("natural mortality", *grid)
        self.fecundity_flag = stream.read("the fecundity option")
        self.spawning_time = stream.read("the fraction of the year before spawning")
        self.maturity = stream.read("maturity", *grid)
        n_tables = stream.read("the number of weight tables").wholes(1, _MOST_TABLES)
        self.weights = stream.read("a weight at age", n_tables, *grid)
        self.fleet_weight_tables = stream.read("a fleet's weight table", self.n_fleets, 2)
        """For each fleet, the table of its catch and that of its discards."""
        self.stock_weight_tables = stream.read("the pointer to a weight table", 4)
        """Those of all the catch, all the discards, spawning and 1 January."""

    def _read_fleets(self, stream: Stream) -> None:
        n_fleets, n_years, n_ages = self.n_fleets, len(self.years), len(self.ages)
        self.blocks = stream.read("a fleet's selectivity block", n_fleets, n_years)
        self.block_forms = stream.read("a block's selectivity option", self.n_blocks)
        self.block_settings = stream.read("a block's selectivity", self.n_blocks, n_ages + 6, 4)
        """The rows are by age, then the logistic's two, then the double logistic's four. The
        columns are the start, the phase, the weight and the CV."""
        self.fleet_ages = stream.read("a fleet's first or last age", 2, n_fleets)
        self.f_ages = stream.read("an age of the average F", 2)
        self.f_weighting = stream.read("the option for the average F")
        self.constants_flag = stream.read("the option for likelihood constants")
        self.release_mortality = stream.read("a fleet's release mortality", n_fleets)
        self.catch = stream.read("the catch", n_fleets, n_years, n_ages + 1)
        """The numbers at age and then the total weight, as `discards` are."""
        self.discards = stream.read("the discarded catch", n_fleets, n_years, n_ages + 1)
        self.released = stream.read("a release proportion", n_fleets, n_years, n_ages)

    def _read_indices(self, stream: Stream) -> None:
        count, n_ages = self.n_indices, len(self.ages)
        self.index_units = stream.read("the unit of an index", count)
        self.composition_units = stream.read("the unit of an index's age composition", count)
        self.index_weight_tables = stream.read("an index's weight table", count)
        self.index_months = stream.read("an index's month", count)
        self.index_fleets = stream.read("the fleet that an index is linked to", count)
        self.index_forms = stream.read("an index's selectivity option", count)
        self.index_ages = stream.read("an index's first or last age", 2, count)
        self.fits_composition = stream.read("the option to fit an index's proportions", count)
        self.uses_index = stream.read("the option to use an index", count)
        self.index_settings = stream.read("an index's selectivity", count, n_ages + 6, 4)
        self.index_data = stream.read("the data of an index", count, len(self.years), n_ages + 4)
        """The columns are the year, the total, its CV, the composition and its sample size."""

    def _read_weights_of_terms(self, stream: Stream) -> None:
        n_fleets, n_indices, n_years = self.n_fleets, self.n_indices, len(self.years)

        def penalty(what: str, *shape: int) -> Penalty:
            weight = stream.read(f"the lambda of {what}", *shape)
            return Penalty(weight, stream.read(f"the CV of {what}", *shape))

        self.phase_numbers = stream.read("a phase", len(Phases._fields))
        self.phases = Phases(*(self.phase_numbers.values >= 1).tolist())
        recruitment_cv = stream.read("the CV of recruitment", n_years)
        self.index_weights = stream.read("the lambda of an index", n_indices)
        self.catch_weights = stream.read("the lambda of a fleet's catch", n_fleets)
        self.discard_weights = stream.read("the lambda of a fleet's discards", n_fleets)
        self.catch_cv = stream.read("the CV of the catch", n_years, n_fleets)
        self.discard_cv = stream.read("the CV of the discards", n_years, n_fleets)
        self.catch_sizes = stream.read("the sample size of the catch", n_years, n_fleets)
        self.discard_sizes = stream.read("the sample size of the discards", n_years, n_fleets)
        self.first_f_penalty = penalty("the first year's F", n_fleets)
        self.f_step_penalty = penalty("the deviations in F", n_fleets)
        self.first_numbers_penalty = penalty("the first year's numbers")
        self.recruitment_penalty = Penalty(stream.read("the lambda of recruitment"), recruitment_cv)
        self.q_penalty = penalty("catchability", n_indices)
        self.q_step_penalty = penalty("the deviations in catchability", n_indices)
        self.steepness_penalty = penalty("steepness")
        self.scaler_penalty = penalty("the unexploited stock size")

    def _read_starts(self, stream: Stream) -> None:
        self.first_numbers_target = stream.read("the option for the first year's numbers")
        self.first_numbers = stream.read("an initial number at age", len(self.ages))
        self.first_f = stream.read("a fleet's initial F", self.n_fleets)
        self.q = stream.read("an initial catchability", self.n_indices)
        self.scaler_flag = stream.read("the stock-recruitment option")
        self.scaler = stream.read("the initial unexploited stock size")
        self.steepness = stream.read("the initial steepness")
        self.max_f = stream.read("the maximum F")
        self.ignores_starts = stream.read("the option to ignore the initial guesses")

    def _read_projection(self, stream: Stream) -> None:
        self.projects = stream.read("the option to project")
        self.directed = stream.read("a fleet's directed flag", self.n_fleets)
        self.is_undirected = (self.directed.values != 1) & (self.directed.values == 1).any()
        """By fleet. Reference points need a directed fleet, so with none all are taken as such."""
        last = self.years[-1]
        final = stream.read("the final year of the projection").wholes(0, last + MAX_FORECAST_YEARS)
        self.projection = stream.read("the projection", max(final - last, 0), 5)
        """The columns are the year, the recruits, the rule, its target, and the multiplier on the
        F of the fleets that are not directed."""
        self.mcmc = stream.read("the MCMC options", 5)
        self.agepro = stream.read("the AGEPRO and R options", 4)
