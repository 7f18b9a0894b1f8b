"""What to say about a fitted production model."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxstock.data.biomass import BiomassStock
from jaxstock.models.production.setup import ranges
from jaxstock.models.production.state import ProductionState, Scheme
from jaxstock.text import rounded, spans

if TYPE_CHECKING:
    from jaxstock.models.production.options import Production

_IMPLAUSIBLE_FMSY = (0.01, 1.5)


def implied_bound(model: "Production", stock: BiomassStock, state: ProductionState) -> str | None:
    """The bound, if any, that holds the parameter which a backwards run does not search over."""
    name, label = ("msy", "MSY") if "b1_over_k" in model.fixed else ("b1_over_k", "B1/K")
    value, (lower, upper) = state.figures()[name], ranges(model, stock)[name]
    if lower * (1 + 1e-9) < value < upper * (1 - 1e-9):
        return None
    return (
        f"{label} is at its bound of {rounded(lower if value < np.sqrt(lower * upper) else upper)}"
    )


def review(model: "Production", stock: BiomassStock, state: ProductionState) -> list[str]:
    warnings = []
    ceiling = Scheme(False, model.substeps).ceiling(model.max_f)
    if len(years := np.array(stock.years)[np.asarray(state.f) >= ceiling]):
        effect = ", so the model takes less than the recorded catch" * (
            model.conditioning == "catch"
        )
        warnings.append(f"F reaches its ceiling of {ceiling:g} in {spans(years)}{effect}.")
    if model.direction == "backwards" and (bound := implied_bound(model, stock, state)):
        warnings.append(f"{bound}. Standard errors and limits depend on that bound.")
    if not _IMPLAUSIBLE_FMSY[0] < state.fmsy < _IMPLAUSIBLE_FMSY[1]:
        warnings.append(
            f"Fmsy is {rounded(float(state.fmsy), 3)} per year, which few stocks have. The data "
            "may not show the stock's productivity; consider bounding fmsy."
        )
    return warnings


def statistics(fit: Any) -> dict[str, float]:
    """Goodness of fit, and how much the data can say (Prager 1994).

    Contrast is the range of biomass over K. Nearness is 1 less the closest approach to Bmsy over
    K, and 1 if biomass crossed it. R-squared is on the scale of the index, and may be negative.
    """
    state, freedom = fit.state, fit.curvature.degrees_of_freedom
    gap = (state.biomass - state.bmsy) / state.k
    found = {
        "mse": fit.objective / freedom if freedom > 0 else np.nan,
        "contrast": np.ptp(gap),
        "nearness": 1.0 if gap.min() <= 0 <= gap.max() else 1 - np.abs(gap).min(),
    }
    for name, rows in fit.residuals.groupby("index", sort=False):
        spread = ((rows["observed"] - rows["observed"].mean()) ** 2).sum()
        misfit = ((rows["observed"] - rows["predicted"]) ** 2).sum()
        found[f"r_squared_{name}"] = 1 - misfit / spread if spread > 0 else np.nan
    return {name: float(value) for name, value in found.items()}
