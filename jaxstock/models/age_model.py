"""What every model with ages shares: its forecast, its risks and its retrospective."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock._base.options import Options
from jaxstock._base.text import listed, spans
from jaxstock.data.continued import continued_ages
from jaxstock.data.stock import BIOLOGY, Stock
from jaxstock.errors import InputError, Key
from jaxstock.models.ages.forecast.assumptions import assume, exploitable_biomass, fitted_fleets
from jaxstock.models.ages.forecast.plan import NO_CURVE, age_plan, plan_ahead
from jaxstock.models.ages.problem import AgeProblem
from jaxstock.models.model import Model
from jaxstock.models.projection.options import Forecast, Harvest, Recruitment
from jaxstock.models.projection.plan import Plan, Planned
from jaxstock.models.solution import Solution

T = TypeVar("T", bound=Options)
_MOST_PERIODS, _SHORTEST_PERIOD = 5, 5


class AgeModel(Model):
    """Subclass this for a model of catch at age, whose `bind` returns an `AgeProblem`."""

    data_class: ClassVar[type[Options]] = Stock
    has_per_recruit: ClassVar[bool] = True

    @property
    def own_recruitment(self) -> Recruitment | None:
        """The form of any stock-recruit curve that the model fits. Its state then has a
        ``curve``."""
        return None

    def recruitment_in(self, data: Stock, forecast: Forecast) -> Recruitment | None:
        """Return the forecast's curve, which is the model's own unless it sets the recruits."""
        if forecast.recruitment or forecast.has_constant_recruits:
            return forecast.recruitment
        return self.own_recruitment

    def plan(
        self, start: Solution, forecast: Forecast, targets: Sequence[str], *, fixed_catch: bool
    ) -> Planned:
        return age_plan(start, forecast, targets, fixed_catch=fixed_catch)

    def plan_ahead(self, start: Solution, forecast: Forecast, targets: Sequence[str]) -> Plan:
        return plan_ahead(start, forecast, targets)

    def risks(self, data: Stock) -> list[str]:
        of_ssb = [] if data.maturity is None else ["ssb", "ssb_change"]
        others = ["inverse_exploitation", "b_over_bmsy", "f_over_fmsy", "biomass", "biomass_change"]
        return [*of_ssb, *others]

    def check_forecast(self, data: Stock, forecast: Forecast) -> None:
        if forecast.process_sd:
            raise InputError(
                "applies to a model without ages. With ages, recruits vary. Remove it.",
                ("forecast", "process_sd"),
            )
        if forecast.f_as_median and not self.has_process:
            raise InputError(
                "applies to the state-space model. Remove it.", ("forecast", "f_as_median")
            )
        replaced = forecast.recruitment and forecast.recruitment.replace_recent
        if self.has_process and (replaced or forecast.scale_recruits):
            raise InputError(
                "applies to a VPA, whose last recruits nothing else holds in check. Remove it.",
                ("forecast", "recruitment", "replace_recent")
                if replaced
                else ("forecast", "scale_recruits"),
            )
        self.check_rule(data, forecast.msy_proxy, ("forecast", "msy_proxy"))
        assume(forecast, data, len(forecast.years) + 1)
        fitted = self._fitted_fleets(data) if forecast.fleet else {}
        for position, fleet in enumerate(forecast.fleet):
            key = ("forecast", "fleet", position)
            if not fitted.get(fleet.name, True):
                raise InputError(
                    f"{fleet.name} is not directed, so it keeps its F and has no share. Remove it.",
                    key,
                )
            if fleet.selectivity is None and fleet.name not in fitted:
                others = f", or name a fitted fleet: {listed([*fitted], 99, conjunction='or')}"
                raise InputError(
                    f"is needed, as the model fits no fleet named '{fleet.name}'. Give it"
                    f"{others if fitted else ''}.",
                    (*key, "selectivity"),
                )

    def _fitted_fleets(self, data: Stock) -> dict[str, bool]:
        """Return whether each fleet that the model fits to these data is directed, by name."""
        problem = self.bind(data) if data.fleets else None
        if not isinstance(problem, AgeProblem):
            return {}
        return dict(zip(fitted_fleets(problem, data), problem.is_directed.tolist(), strict=True))

    def check_rule(self, data: Stock, rule: str, key: Key) -> None:
        if rule.endswith("%") and data.maturity is None:
            raise InputError(f"{rule} needs SSB. Give stock.maturity.", key)

    def check_harvest(self, data: Stock, forecast: Forecast, year: Harvest, key: Key) -> None:
        curve = self.recruitment_in(data, forecast)
        is_constant = curve is None or curve.curve == "mean"
        if year.rule == "fmsy" and is_constant and not forecast.recruitment_holds_at_any_ssb:
            raise InputError(NO_CURVE, (*key, "rule"))
        if year.needs_ssb and data.maturity is None:
            setting = "trigger" if year.trigger else "ssb_target"
            raise InputError("needs SSB. Give stock.maturity.", (*key, setting))
        is_split = data.landings_at_age or data.discards_at_age or forecast.landed_share is not None
        if year.undirected is not None and all(self._fitted_fleets(data).values()):
            raise InputError(
                "applies to fitted fleets that are not directed, and there are none. Remove it.",
                (*key, "undirected"),
            )
        discarding = any(x.discards or x.discards_at_age for x in data.fleets)
        for part in ("landings", "discards"):
            if getattr(year, part) is None or is_split:
                continue
            is_all_landed = part == "landings" and data.fleets and not discarding
            if not (is_all_landed or (discarding and self._fitted_fleets(data))):
                raise InputError(
                    "needs the share of the catch that is landed. Give forecast.landed_share, or "
                    "stock.landings_at_age and stock.discards_at_age.",
                    (*key, part),
                )
        if forecast.fleet and year.rule in ("status-quo", "previous"):
            raise InputError(
                f"{year.rule} is an F at each age, which leaves the fleets no way to take their "
                "shares. Use f_multiplier.",
                (*key, "rule"),
            )

    def continued(self, data: Stock, forecast: Forecast, n_years: int, fished: NDArray) -> Stock:
        by_age = assume(forecast, data, max(n_years, 1)).by_age
        given = [
            x for x in BIOLOGY if (getattr(data, x), getattr(forecast, x, None)) != (None,) * 2
        ]
        return continued_ages(data, n_years, {name: by_age[name] for name in given}, fished)

    def selectivities(self, fit: Any) -> pd.DataFrame:
        """Return the whole fishery's mean F at age over its highest, in up to five periods."""
        f = fit.fishing_mortality.to_pandas()
        length = max(-(-len(f) // _MOST_PERIODS), _SHORTEST_PERIOD)
        rows = []
        for _, period in f.groupby((np.arange(len(f)) - len(f)) // length):
            if (mean := period.mean()).max() > 0:
                shares = mean / mean.max()
                rows += [("catch", "fleet", spans(period.index), *x) for x in shares.items()]
        return pd.DataFrame(rows, columns=["name", "kind", "years", "age", "selectivity"])

    def peeled(self, last_year: int, count: int) -> Self:
        return spans_moved(self, last_year, count)

    def retrospective_series(
        self, peel: Solution, base: Solution, forecast: Forecast
    ) -> Callable[[Any], Mapping[str, NDArray]]:
        exploitable = exploitable_biomass(peel, base, forecast)
        return lambda state: state.timeseries() | {"exploitable_biomass": exploitable(state)}


def spans_moved(settings: T, last_year: int, count: int) -> T:
    """Return settings for a peel. A span of years that would pass its end moves back with it."""
    changes = {
        key: (min(span[0], span[1] - count), span[1] - count)
        for key, span in settings
        if key.endswith("years") and isinstance(span, tuple) and span[1] > last_year - count
    }
    return settings.replace(**changes)
