"""A fit's retrospective record: how its model's earlier estimates have since been revised."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock._base.text import listed
from jaxstock.errors import Caution, Message
from jaxstock.inference.changes import peel_of
from jaxstock.inference.fit import Fit

FEWEST_PEELS = 3
"""Fewer peels cannot tell a pattern from chance, and so move nothing."""
TABLE = "robust_record"


def recorded_quantities(state: Any) -> list[str]:
    """Name the yearly quantities of a record: the stock's size, then its F and the rest.

    A model's own status comes first, as its scale moves from peel to peel and Bmsy moves with it.
    """
    yearly = state.timeseries()
    if "b_over_bmsy" in yearly:
        names = ["b_over_bmsy", "f_over_fmsy" if "f_over_fmsy" in yearly else "f", "biomass"]
    else:
        names = ["ssb" if "ssb" in yearly else "biomass", "f", "recruits"]
    return [name for name in names if name in yearly]


@dataclass(frozen=True, eq=False)
class Record:
    """Each peel's estimate of its own last catch year, beside the fit's estimate of that year."""

    table: pd.DataFrame
    """A row for each ``quantity`` and ``peel``, with the ``year``, the peel's estimate (``then``),
    the fit's (``now``), and the ``error`` ``ln(then / now)``. A peel that failed has no figures.
    """

    @classmethod
    def of_states(cls, fit: Fit, peels: Mapping[int, Any]) -> Self:
        """Make the record from each peel's state, or None for one that failed."""
        last, now, rows = len(fit.years) - 2, fit.state.timeseries(), []
        for name in recorded_quantities(fit.state):
            for count, state in peels.items():
                then = np.nan if state is None else state.timeseries()[name][last - count]
                year = fit.years[last - count]
                rows.append((name, count, year, float(then), float(now[name][last - count])))
        table = pd.DataFrame(rows, columns=["quantity", "peel", "year", "then", "now"])
        with np.errstate(all="ignore"):  # a closed fishery has an F of zero
            errors = np.log(table["then"] / table["now"])
        return cls(table.assign(error=errors.where(np.isfinite(errors))))

    @property
    def quantities(self) -> list[str]:
        """The names of the recorded quantities, with the stock's size first."""
        return list(self.table["quantity"].unique())

    @property
    def peels(self) -> int:
        """The number of peels that were tried."""
        return self.table["peel"].nunique()

    @property
    def errors(self) -> NDArray:
        """The log errors by peel and quantity, of the peels that give the stock's size."""
        errors = self.table["error"].to_numpy(float).reshape(len(self.quantities), -1).T
        return errors[np.isfinite(errors[:, 0])]

    @property
    def is_usable(self) -> bool:
        """Whether it has enough peels to correct a fit by."""
        return len(self.table) > 0 and len(self.errors) >= FEWEST_PEELS

    @property
    def warnings(self) -> list[Message]:
        """The warning about any peels that could not be fitted."""
        of_size = self.table[self.table["quantity"].isin(self.quantities[:1])]
        failed = list(of_size["year"][of_size["error"].isna()])
        if self.is_usable and not failed:
            return []
        text = f"The retrospective's peels to {listed(failed)} could not be fitted. " * bool(failed)
        if self.is_usable:
            return [Caution(f"{text}The robust method's record rests on the rest.", "short-record")]
        text += (
            f"The robust method needs {FEWEST_PEELS} peels to measure a retrospective bias, and so "
            "allows for none."
        )
        return [Caution(text, "no-record")]


def peel_counts(fit: Fit, peels: int) -> range:
    """Return the number of years that each peel of a record removes, as far as the fit has them."""
    return range(1, min(peels, len(fit.years) - 2) + 1)


def record_of(fit: Fit, peels: int, removed: int = 0) -> Record | None:
    """Refit with 1 to ``peels`` years removed, and return the record. There is none for no peels.

    Args:
        removed: Give the record that the fit would have had with this many years fewer.
    """
    own = peel_of(fit, removed)[0] if removed else fit
    if not (peels and own and own.converged):
        return None
    fits = {count: peel_of(fit, removed + count)[0] for count in peel_counts(own, peels)}
    return Record.of_states(own, {count: one.state if one else None for count, one in fits.items()})
