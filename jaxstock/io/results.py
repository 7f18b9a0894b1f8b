"""Everything that a run finds."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxstock.advice.forecast import Projection, catch_options, forecast_limits
from jaxstock.advice.kobe import kobe
from jaxstock.advice.options import Forecast
from jaxstock.advice.risk import RiskTable
from jaxstock.inference.fit import Fit
from jaxstock.inference.names import reported_values
from jaxstock.inference.solution import Solution
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.io.assessment import Assessment

UNADJUSTED = "estimate"
_QUANTITY_COLUMNS = ["method", "quantity", "estimate", "se", "bias", "lower", "upper", "adjusted"]


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """A fit with its uncertainty and advice."""

    assessment: Assessment
    fit: Fit
    methods: dict[str, Uncertainty]
    """By name: ``"delta"``, ``"bootstrap"``."""
    stocks: dict[str, Solution]
    """The fit under ``"estimate"``, and each method's bias-adjusted stock under its name."""
    forecasts: dict[str, Projection]
    """From each of ``stocks``."""
    risk: RiskTable | None
    warnings: tuple[str, ...]

    @cached_property
    def quantities(self) -> pd.DataFrame:
        """Parameters and reported quantities by each method."""
        level = self.assessment.uncertainty.level
        tables = {name: method.summarize(level=level) for name, method in self.methods.items()}
        if not tables:
            estimates = dict(self.fit.parameters) | reported_values(self.fit.setup, self.fit.state)
            tables = {"none": pd.DataFrame({"estimate": estimates})}
        table = pd.concat(tables, names=["method", "quantity"]).reset_index()
        table = table.reindex(columns=_QUANTITY_COLUMNS)
        table["cv"] = table["se"] / table["estimate"].where(table["estimate"] > 0)
        table.loc[table["quantity"].str.startswith("log_"), "cv"] = np.nan
        for other in self.assessment.uncertainty.other_levels if self.methods else ():
            limits = pd.concat(method.summarize(level=other) for method in self.methods.values())
            for side in ("lower", "upper"):
                table[f"{side}_{100 * other:g}"] = limits[side].to_numpy()
        return table

    @cached_property
    def kobe(self) -> pd.DataFrame | None:
        """The Kobe matrix by each method."""
        case = self.assessment
        if not (case.kobe and self.methods):
            return None
        return kobe(list(self.methods.values()), case.forecast, case.kobe)

    @cached_property
    def forecast_limits(self) -> pd.DataFrame | None:
        """The forecast's years by each method."""
        settings, level = self.assessment.forecast, self.assessment.uncertainty.level
        if not (settings and settings.years and self.methods):
            return None
        tables = {
            name: forecast_limits(m, settings, level=level) for name, m in self.methods.items()
        }
        return pd.concat(tables, names=["method"]).reset_index()

    @cached_property
    def largest_quota(self) -> pd.DataFrame | None:
        """At each of the risk settings' levels."""
        return self.risk.largest_quota() if self.risk else None

    @cached_property
    def catch_options(self) -> pd.DataFrame | None:
        """Catch and the stock left against F, in the year after the forecast's, from each stock."""
        if not self.forecasts:
            return None
        settings = self.assessment.forecast or Forecast()
        # Round steps, up to at least three times the recent F.
        top = 3 * max(float(np.mean(self.fit.state.f[-5:])), 0.01)
        step = next((size for size in (0.002, 0.005, 0.01, 0.02, 0.05) if 50 * size >= top), 0.1)
        f = np.round(step * np.arange(51), 6)
        return _by_basis({name: catch_options(s, settings, f) for name, s in self.stocks.items()})

    def tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Every table of the run, under the name of its file."""
        for basis, stock in self.stocks.items():
            suffix = "" if basis == UNADJUSTED else f"_{basis}_adjusted"
            yield f"timeseries{suffix}", stock.timeseries.to_pandas().reset_index()
            if stock.setup.ages is not None:
                for name in ("numbers", "fishing_mortality"):
                    yield f"{name}{suffix}", getattr(stock, name).to_pandas().reset_index()
        yield "quantities", self.quantities
        yield "residuals", self.fit.residuals
        yield "minima", self.fit.solutions
        yield from ((name, pd.DataFrame(rows)) for name, rows in self.fit.tables.items())
        optional = {
            "forecast": _by_basis({name: one.table for name, one in self.forecasts.items()}),
            "forecast_limits": self.forecast_limits,
            "kobe": self.kobe,
            "catch_options": self.catch_options,
            "risk": self.risk.table if self.risk else None,
            "largest_quota": self.largest_quota,
        }
        yield from ((name, table) for name, table in optional.items() if table is not None)

    def __repr__(self) -> str:
        parts: list[Any] = [self.assessment.title, self.fit, *self.methods.values(), self.risk]
        return "\n\n".join(str(part) for part in parts if part is not None)


def _by_basis(tables: dict[str, pd.DataFrame]) -> pd.DataFrame | None:
    return pd.concat(tables, names=["basis"]).reset_index() if tables else None
