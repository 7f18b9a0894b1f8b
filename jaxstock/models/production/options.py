"""The settings of a surplus-production model."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from jaxstock._base.labels import Labels
from jaxstock._base.options import Bounds, Count, NonNegative, Positive, Share, Whole
from jaxstock._base.text import suggestion
from jaxstock.data.biomass import BiomassStock
from jaxstock.errors import InputError
from jaxstock.models.model import Model, Settled
from jaxstock.models.priors import PriorChoice
from jaxstock.models.projection.options import Forecast

if TYPE_CHECKING:
    from jaxstock.models.problem import Problem
    from jaxstock.models.projection.plan import Planned
    from jaxstock.models.solution import Solution


PARAMETERS = ("msy", "k", "fmsy", "b1_over_k", "bmsy_over_k")
SHAPES = (0.05, 0.95)
"""The range of Bmsy/K that the equations are accurate for."""

Shape = Annotated[Share, Field(ge=SHAPES[0], le=SHAPES[1])]


class Production(Model):
    """The observation-error production model of Prager (1994).

    Minimises ``sum(weight (ln I - ln q - ln B)**2)``, plus ``b1_penalty max(0, ln(B1/K))**2``,
    plus the squared log of the share of the catch that is taken in any year with F at ``max_f``.
    """

    kind: Literal["production"] = "production"
    curve: Literal["schaefer", "fox", "pella-tomlinson"] = "schaefer"
    """The shape of surplus production against biomass."""
    conditioning: Literal["catch", "effort"] = "catch"
    """Which of the two is taken as exact."""
    loss: Literal["squares", "absolute"] = "squares"
    """Least squares, or least absolute values."""
    fixed: dict[str, Positive] = Field(default_factory=dict)
    """Parameters that are held: ``msy``, ``k`` or ``fmsy``, ``b1_over_k``, ``bmsy_over_k``."""
    bounds: dict[str, Bounds] = Field(default_factory=dict)
    """Lower and upper, for the same parameters: ``{ k = [1e5, 1e9] }``."""
    guesses: dict[str, Positive] = Field(default_factory=dict)
    """One more start for the search, which needs none. May also have ``final_b_over_k``."""
    shape_grid: Annotated[tuple[Shape, ...], Field(min_length=1, max_length=100)] | None = None
    """Fit each of these values of Bmsy/K, and keep the best."""
    bounds_from_schaefer: Annotated[Positive, Field(gt=1)] | None = None
    """Bound MSY within this factor of a Schaefer fit's, and K within 60 times this factor."""
    b1_penalty: NonNegative = 0.0
    """The weight of the penalty on starting above K."""
    max_f: Annotated[Positive, Field(le=100)] = 8.0
    """The ceiling on F, when conditioning on catch."""
    reweight: bool = False
    """Iterate the indices' weights to the inverse of their residual variances."""
    index_weights: dict[str, NonNegative] = Field(default_factory=dict)
    """By name, in place of the indices' own."""
    substeps: Annotated[Whole, Field(ge=2, le=100)] | None = None
    """Use ASPIC's first-order scheme with this many steps a year, in place of the exact curve."""
    msst: Annotated[Share, Field(gt=0)] | None = None
    """The minimum stock size threshold, as a share of Bmsy."""
    direction: Literal["auto", "forwards", "backwards"] = "auto"
    """Search over the first year's biomass and run forwards, or over the last and run backwards."""
    starts: Annotated[Count, Field(le=1000)] = 32
    """How many starting points the search draws."""
    start_seed: Annotated[Whole, Field(ge=0)] = 0
    """Their seed."""

    quantity_labels: ClassVar[Labels] = {
        "r": ("r", "per year"),
        "k": ("K", "biomass"),
        "b1_over_k": ("B1/K", ""),
        "bmsy_over_k": ("Bmsy/K", ""),
    }

    @field_validator("fixed", "bounds", "guesses")
    @classmethod
    def _known_parameters(cls, given: dict[str, Any], field: Any) -> dict[str, Any]:
        known = (*PARAMETERS, "final_b_over_k") if field.field_name == "guesses" else PARAMETERS
        for name in set(given) - set(known):
            raise InputError(f"unknown parameter. {suggestion(name, known)}", (name,))
        shape = given.get("bmsy_over_k", 0.5)
        if not all(
            SHAPES[0] <= x <= SHAPES[1] for x in (shape if isinstance(shape, tuple) else [shape])
        ):
            raise InputError(
                f"should be a share from {SHAPES[0]} to {SHAPES[1]}.", ("bmsy_over_k",)
            )
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        constrained = {*self.fixed, *self.bounds}
        if {"k", "fmsy"} <= constrained:
            raise InputError(
                "fix or bound either k or fmsy: with msy, one gives the other.", ("fixed",)
            )
        if self.curve != "pella-tomlinson" and (self.shape_grid or "bmsy_over_k" in constrained):
            raise InputError(
                f'the {self.curve} curve has a set shape. Use "pella-tomlinson" for another.',
                ("curve",),
            )
        if self.shape_grid and "bmsy_over_k" in self.fixed:
            raise InputError("give either this or a fixed bmsy_over_k.", ("shape_grid",))
        if self.direction == "backwards" and not self.can_run_backwards:
            raise InputError(
                "running backwards needs conditioning on catch, and msy or b1_over_k estimated. "
                'Use "auto".',
                ("direction",),
            )
        return self

    @property
    def can_run_backwards(self) -> bool:
        return self.conditioning == "catch" and not {"msy", "b1_over_k"} <= set(self.fixed)

    @property
    def supports_robust(self) -> bool:
        return self.loss != "absolute"

    def check(self, data: BiomassStock) -> list[str]:
        from jaxstock.models.production.layout import lay_out

        return lay_out(data, self.index_weights, self.conditioning)[0].warnings

    def settle(self, data: BiomassStock, fit: Callable[[Any], Any]) -> Settled:
        from jaxstock.models.production.settle import settle

        return settle(self, data, fit)

    def bind(self, data: BiomassStock) -> "Problem":
        from jaxstock.models.production.setup import set_up

        return set_up(self, data)

    def review(self, data: BiomassStock, state: Any) -> list[str]:
        from jaxstock.models.production.review import review

        return review(self, data, state)

    def statistics(self, fit: Any) -> Mapping[str, float]:
        from jaxstock.models.production.review import statistics

        return statistics(fit)

    def prior_choice(self, fit: "Solution") -> PriorChoice:
        from jaxstock.models.production.priors import ProductionPriors

        return ProductionPriors(fit, self.fixed)

    def plan(
        self, start: "Solution", forecast: Forecast, targets: Sequence[str], *, fixed_catch: bool
    ) -> "Planned":
        # Past one F per sub-step, a higher F would take less.
        capped = forecast.replace(max_f=min(forecast.max_f, self.substeps or forecast.max_f))
        return super().plan(start, capped, targets, fixed_catch=fixed_catch)

    def risks(self, data: BiomassStock) -> list[str]:
        threshold = [] if self.msst is None else ["b_over_msst"]
        return ["b_over_bmsy", "f_over_fmsy", "biomass", "biomass_change", *threshold]

    def key_quantities(self, fit: "Solution") -> Sequence[str]:
        return ["b_over_bmsy", "f_over_fmsy"]

    def without_index(self, fit: "Solution", name: str) -> Self:
        weights = self.index_weights
        return self.replace(index_weights=weights | {name: 0}) if name in weights else self
