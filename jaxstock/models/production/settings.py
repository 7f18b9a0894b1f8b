"""The settings of a surplus-production model."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from jaxstock._base.options import Bounds, Count, NonNegative, Positive, Share, Whole
from jaxstock._base.text import suggestion
from jaxstock.errors import InputError
from jaxstock.models.model import Model

PARAMETERS = ("msy", "k", "fmsy", "b1_over_k", "bmsy_over_k")
SHAPES = (0.05, 0.95)
"""The range of Bmsy/K that the equations are accurate for."""

Shape = Annotated[Share, Field(ge=SHAPES[0], le=SHAPES[1])]


class ProductionSettings(Model):
    """The settings of `Production`, and the checks that need no data."""

    curve: Literal["schaefer", "fox", "pella-tomlinson"] = "schaefer"
    """The shape of surplus production against biomass."""
    conditioning: Literal["catch", "effort"] = "catch"
    """Whether the catch or the effort is taken as exact."""
    loss: Literal["squares", "absolute"] = "squares"
    """Whether the fit minimises the squares of the log residuals, or their absolute values."""
    fixed: dict[str, Positive] = Field(default_factory=dict)
    """Parameters that are held: ``msy``, ``k`` or ``fmsy``, ``b1_over_k``, ``bmsy_over_k``."""
    bounds: dict[str, Bounds] = Field(default_factory=dict)
    """The lower and upper bound of any of the same parameters: ``{ k = [1e5, 1e9] }``."""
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
    """Weights by the index's name, in place of the indices' own."""
    substeps: Annotated[Whole, Field(ge=2, le=100)] | None = None
    """Use ASPIC's first-order scheme with this many steps a year, in place of the exact curve."""
    msst: Annotated[Share, Field(gt=0)] | None = None
    """The minimum stock size threshold, as a share of Bmsy."""
    direction: Literal["auto", "forwards", "backwards"] = "auto"
    """Search over the first year's biomass and run forwards, or over the last and run backwards."""
    starts: Annotated[Count, Field(le=1000)] = 32
    """The number of starting points that the search draws."""
    start_seed: Annotated[Whole, Field(ge=0)] = 0
    """The seed of those draws."""

    @field_validator("fixed", "bounds", "guesses")
    @classmethod
    def _known_parameters(cls, given: dict[str, Any], field: ValidationInfo) -> dict[str, Any]:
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
