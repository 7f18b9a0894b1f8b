"""The settings of a forecast."""

import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    field_validator,
    model_validator,
)

from jaxstock._base.options import NonNegative, Number, Options, Positive, Share, Whole
from jaxstock._base.status import DECLARED_F
from jaxstock._base.text import listed
from jaxstock.data.by_age import RECENT_YEARS, ByAge
from jaxstock.data.period import Period
from jaxstock.errors import InputError, Key
from jaxstock.models.projection.declared import DeclaredPoints, Level, PositiveLevel
from jaxstock.models.recruit_curve import RecruitCurve

MAX_FORECAST_YEARS = 500
_ROUNDED_SHARES = 0.011  # thirds may be written as 0.33

_BY_YEAR = TypeAdapter(dict[Whole, Annotated[NonNegative, Field(allow_inf_nan=False)]])
_ONE = TypeAdapter(Annotated[NonNegative, Field(allow_inf_nan=False)])


Recruits = float | dict[int, float] | Literal["mean"]


def _recruits(value: Any) -> Recruits:
    if isinstance(value, str) and value == "mean":
        return "mean"
    if isinstance(value, list | tuple | str):
        raise InputError(
            'give "mean", one number, or a number per year as in { 2031 = 25000, 2032 = 9000 }.'
        )
    return (_BY_YEAR if isinstance(value, dict) else _ONE).validate_python(value)


ADVICE_RULE = "ices"
DECLARED_RULES = (ADVICE_RULE, *(name for name in DECLARED_F if name != "fmsy"))
"""The rules that rest on declared points alone, and that no model estimates."""
_RULE = re.compile(r"status-quo|previous|fmax|fmsy|f0\.\d*[1-9]|f[1-9]\d?(\.\d+)?%")


def _rule(name: str) -> str:
    if not (_RULE.fullmatch(name := name.lower()) or name in DECLARED_RULES):
        raise InputError(
            f"'{name}' is not a rule. Use status-quo, previous, f0.1, f40%, fmax or fmsy; or with "
            f"declared reference points, {listed(DECLARED_RULES, 9, conjunction='or')}."
        )
    return name


Rule = Annotated[str, AfterValidator(_rule)]
Rules = Annotated[
    tuple[Rule, ...], Field(max_length=20), AfterValidator(lambda x: (*dict.fromkeys(x),))
]


def _function(given: Any) -> Callable[..., Any]:
    if not callable(given):
        raise InputError(
            f"the rule {given!r:.60} must be a Python function, which no file can hold. Give it in "
            "Python, or use f with trigger."
        )
    return given


Function = Annotated[
    Callable[..., Any],
    PlainValidator(_function),
    PlainSerializer(lambda x: getattr(x, "__name__", type(x).__name__), when_used="json"),
]

QUOTAS = ("quota", "landings", "discards")
_RATES = ("f", "mean_f", "f_multiplier", "rule")
_KINDS = (*QUOTAS, *_RATES, "ssb_target", "function")
_MODIFIERS = {
    "share": ("rule",),
    "trigger": _RATES,
    "max_change": (*_RATES, "quota", "ssb_target", "function"),
    "undirected": _KINDS,
}


class Harvest(Options):
    """One year's fishing, which each replicate works out from its own stock.

    Give one kind of fishing, and with it any of ``share``, ``trigger``, ``max_change`` and
    ``undirected``.
    """

    quota: NonNegative | None = None
    """The catch in weight."""
    f: NonNegative | None = None
    """Fishing mortality. In a stock with ages it multiplies the selectivity, and so is not the
    mean F that the assessment reports."""
    f_multiplier: NonNegative | None = None
    """A multiple of the last assessed year's mean F, with the forecast's selectivity."""
    rule: Rule | None = None
    """``"status-quo"``, the assessed F at each age; ``"previous"``, that of the year before; or a
    reference point such as ``"f0.1"``, ``"f40%"`` of unfished SSB per recruit, ``"fmax"`` or
    ``"fmsy"``, which with ages needs a stock-recruit curve unless it is declared. Any other
    declared F can be named too, and ``"ices"`` is ICES's MSY advice rule."""
    mean_f: NonNegative | None = None
    """The mean F over the ages that the assessment reports, with the forecast's selectivity."""
    landings: NonNegative | None = None
    """A quota on the landed weight alone."""
    discards: NonNegative | None = None
    """A quota on the discarded weight alone."""
    ssb_target: PositiveLevel | None = None
    """The F that leaves this SSB next year; without ages, this biomass. It may be the declared
    ``"blim"``, ``"bpa"`` or ``"btrigger"``."""
    function: Function | None = None
    """In Python: a JAX function of a `Situation`, which returns an F or ``{"quota": ...}``."""
    share: Annotated[NonNegative, Field(le=5)] | None = None
    """Multiplies the F of ``rule``."""
    trigger: Level | None = None
    """Multiplies F by ``min(1, SSB / trigger)``; without ages, SSB is the biomass. It may be the
    declared ``"btrigger"``, ``"bpa"`` or ``"blim"``."""
    max_change: Annotated[Share, Field(gt=0)] | None = None
    """The catch may differ from the year before's by at most this share of it, such as 0.15. The
    limit is suspended while SSB is below ``trigger``."""
    undirected: NonNegative | None = None
    """Multiplies the F of any fitted fleets that are not directed, in this year alone."""

    @property
    def label(self) -> str:
        values = {key: getattr(self, key) for key in (*_KINDS, *_MODIFIERS)}
        return "_".join(_word(key, value) for key, value in values.items() if value is not None)

    @property
    def needs_ssb(self) -> bool:
        return bool(self.trigger or self.ssb_target)

    @model_validator(mode="before")
    @classmethod
    def _explicit(cls, value: Any) -> Any:
        if callable(value):
            return {"function": value}
        if not isinstance(value, dict | Harvest):
            raise InputError(
                f"say whether {value!r} is a quota or an F: {{ quota = ... }} or {{ f = ... }}."
            )
        return value

    @model_validator(mode="after")
    def _one(self) -> Self:
        kinds = [key for key in _KINDS if getattr(self, key) is not None]
        if len(kinds) != 1:
            raise InputError(
                "give exactly one of quota, f, mean_f, f_multiplier and rule for each year; or "
                "one of landings, discards and ssb_target."
            )
        for key, suited in _MODIFIERS.items():
            if getattr(self, key) is not None and kinds[0] not in suited:
                raise InputError(
                    f"does not apply to {kinds[0]}. Remove it, or use it with "
                    f"{listed(suited, 9, conjunction='or')}.",
                    (key,),
                )
        if self.rule == ADVICE_RULE and self.trigger is not None:
            raise InputError("the advice rule's trigger is MSY Btrigger. Remove it.", ("trigger",))
        return self


class AdviceRule(Harvest):
    """ICES's MSY advice rule in numbers. Its ``mean_f`` is Fmsy."""

    btrigger: Positive
    blim: Positive | None


def _resolved(year: Harvest, points: DeclaredPoints, key: Key) -> Harvest:
    """Return the same fishing, with numbers in place of the names of declared points."""
    given = {name: getattr(year, name) for name in (*_KINDS, *_MODIFIERS)}
    for name in ("trigger", "ssb_target"):
        given[name] = given[name] and points.value(given[name], (*key, name))
    if year.rule not in (*DECLARED_RULES, *points.declared):
        return Harvest(**given)
    key = (*key, "rule")
    f = points.value("fmsy" if year.rule == ADVICE_RULE else year.rule, key)
    given |= {"rule": None, "share": None, "mean_f": f * (1 if year.share is None else year.share)}
    if year.rule != ADVICE_RULE:
        return Harvest(**given)
    return AdviceRule(**given, btrigger=points.value("btrigger", key), blim=points.blim)


def _word(key: str, value: Any) -> str:
    if callable(value):
        return getattr(value, "__name__", key).strip("<>")
    if isinstance(value, str):
        return value if key == "rule" else f"{key}_{value}"
    return f"{key}_{value:g}"


class NamedHarvest(Harvest):
    """A name, and the keys of a forecast's year."""

    name: Annotated[str, Field(min_length=1, max_length=60)] | None = None
    """Its name in tables and plots. The default is made from its keys."""

    @property
    def title(self) -> str:
        return self.name or self.label.replace("_", " ")

    @model_validator(mode="before")
    @classmethod
    def _from_unnamed(cls, value: Any) -> Any:
        return dict(value) if isinstance(value, Harvest) else value

    @model_validator(mode="after")
    def _sets_a_quota(self) -> Self:
        if self.undirected is not None:
            raise InputError(
                "an option or a rule sets a quota, which does not govern those fleets. Use this "
                "only in forecast.years.",
                ("undirected",),
            )
        return self


def _distinct(rules: tuple[NamedHarvest, ...]) -> tuple[NamedHarvest, ...]:
    titles = [rule.title for rule in rules]
    for position, title in enumerate(titles):
        if title in titles[:position]:
            raise InputError(f"two are named '{title}'. Rename one.", (position, "name"))
    return rules


NamedHarvests = Annotated[tuple[NamedHarvest, ...], Field(max_length=50), AfterValidator(_distinct)]


class Fleet(Options):
    """A part of the fishery, with a fixed share of each year's catch."""

    name: Annotated[str, Field(min_length=1)]
    """Its catch is the column ``catch_`` and this name."""
    selectivity: ByAge | None = None
    """The fleet's selectivity at each age. Only its shape matters. The default is that of the
    fitted fleet with this name."""
    share: Annotated[Share, Field(gt=0)]
    """The fleet's share of the catch in weight. The shares add up to 1."""


class Recruitment(RecruitCurve):
    """Future recruitment from a curve, which is fitted to the assessment and to each replicate."""

    curve: Literal["mean", "beverton-holt", "two-line", "ricker"]  # type: ignore[assignment]
    """Recruits are constant; ``alpha B / (beta + B)`` at an SSB of B; ``alpha``, falling linearly
    to zero below a critical SSB; or ``alpha B exp(-beta B)``."""
    stochastic: bool = True
    """Each replicate draws its own deviations. The point forecast has none."""
    resample: bool = False
    """Deviations are drawn from those of the fitted years, and not from a normal distribution.
    With the curve ``"mean"``, each year then has the recruits of a past year."""
    min_sigma: NonNegative = 0.0
    """A floor on an estimated ``sigma``."""
    replace_recent: Annotated[Whole, Field(ge=0)] = 0
    """The recruits of this many last catch years, and of the next, also come from the curve."""

    @field_validator("years", mode="before")
    @classmethod
    def _all_is_the_default(cls, years: Any) -> Any:
        return None if isinstance(years, str) and years == "all" else years

    @model_validator(mode="after")
    def _suited(self) -> Self:
        for key in ("autocorrelation", "sigma", "min_sigma", "replace_recent"):
            if self.resample and getattr(self, key):
                raise InputError("does not apply to resampled recruits. Remove one.", (key,))
        if self.resample and not self.stochastic:
            raise InputError("is false, so nothing is resampled. Remove one.", ("stochastic",))
        if self.curve == "ricker" and self.max_alpha_years:
            raise InputError("does not apply to a Ricker curve. Remove it.", ("max_alpha_years",))
        return self


class Growth(Options):
    """A plus group's weight from its mean age t: ``a (l_inf (1 - exp(-k (t - t0))))**b``."""

    l_inf: Positive
    """The asymptotic length."""
    k: Positive
    """The von Bertalanffy growth rate, per year."""
    t0: Number
    """The age at length zero, with age counted from 1 January."""
    a: Positive
    """The coefficient of the length-weight relation, in the stock's unit of weight."""
    b: Positive
    """The exponent of the length-weight relation."""
    equilibrium_age: Literal["discrete", "continuous"] = "discrete"
    """The group's mean age on 1 January is its first plus ``1 / (exp(Z) - 1)``, which a long
    forecast reaches; or plus ``1 / Z``, about half a year more."""
    unfished_from_curve: bool = False
    """Unfished biomass takes every age's weight from the curve."""


class Forecast(Options):
    """What happens after the last catch year. Results state every default that they used."""

    years: Annotated[tuple[Harvest, ...], Field(max_length=MAX_FORECAST_YEARS)] = ()
    """The fishing in each year, from the one after the last catch."""
    max_f: Annotated[Positive, Field(le=20)] = 5.0
    """A quota that needs a higher F is cut to the catch at this one, and flagged. A reference point
    or a catch option that is not found below it is withheld."""
    process_sd: Annotated[NonNegative, Field(le=2)] | None = None
    """For a model without ages: the standard deviation of each future year's noise on the log of
    biomass. The point forecast has none. Unless the model estimates its process error, a Kobe
    matrix and a closed loop need this to be stated, if only as 0."""
    f_as_median: bool = False
    """In a state-space stock, a given F holds only in the median of its random walk, as in SAM."""
    recruits: Annotated[Recruits, PlainValidator(_recruits)] | None = None
    """Recruits that do not vary, from the second forecast year on: a number, a number by year, or
    ``"mean"`` for the model's mean recruitment. By default they follow ``recruitment`` or the
    model's own curve, or else vary as they have over the model's ``recruitment_years``."""
    recruitment: Recruitment | None = None
    """A stock-recruit curve."""
    scale_recruits: dict[Whole, Positive] = Field(default_factory=dict)
    """A factor on the recruits of each of some recent years. They then run forwards through their
    catches."""
    status_quo_years: Period = 1
    """The status quo is the mean F at age over this many last years, over ``"all"``, or over a
    span of years."""
    status_biomass: Literal["ssb", "exploitable"] | None = None
    """The B of B/Bmsy. The default is SSB, if the stock has a maturity."""
    msy_proxy: Rule = "f0.1"
    """With ages and no stock-recruit curve, or one that has collapsed, there is no MSY. Status,
    its risks and the Kobe matrix are then against this F and its equilibrium biomass."""
    recruitment_holds_at_any_ssb: bool = False
    """States that the forecast's recruitment holds however low SSB falls, even if it is constant.
    There is then an MSY, and with constant recruitment Fmsy is Fmax, as in Punt (1994)."""
    reference_f_at_cap: bool = False
    """A reference point that is not found below ``max_f`` is taken at ``max_f``, as Punt (1994)
    takes it, and is not withheld. This is for reproducing such results."""
    fmax_is_highest: bool = False
    """Fmax is the first peak of yield per recruit. If true, it is withheld when the curve rises
    again, and is higher at ``max_f``."""
    growth: Growth | None = None
    """A growth curve, which makes the plus group's weights follow its mean age."""
    starting_numbers: dict[Whole, NonNegative] = Field(default_factory=dict)
    """Numbers at age that replace the fit's survivors, in the forecast alone."""
    selectivity: ByAge | None = None
    """The selectivity at each age. The default is the recent mean of F, scaled to peak at 1."""
    selectivity_years: Period | None = None
    """The years of that mean: this many last years with a catch, ``"all"``, or a span. The default
    is 3, or fewer if a fleet's selectivity changed in them. A state-space stock takes its latest F.
    """
    selectivity_lag: Annotated[Whole, Field(ge=0)] = 0
    """The number of last years that the mean leaves out."""
    selectivity_mean: Literal["relative", "geometric"] = "relative"
    """Whether the mean is of F over each year's highest, or the geometric mean of F itself."""
    selectivity_peak: Literal["catch", "landings"] = "catch"
    """If the model fits discards: whether the selectivity of the whole catch peaks at 1, or that of
    the landings, as in ASAP. It changes only the meaning of ``f``."""
    hold_selectivity: bool = False
    """If true, every replicate takes the estimate's selectivity, and not its own."""
    biology_years: Period = RECENT_YEARS
    """Where the stock's tables end, biology is the mean over this many last catch years, over
    ``"all"``, or over a span of years."""
    natural_mortality: ByAge | None = None
    """M at each age, per year, in place of the stock's."""
    weight: ByAge | None = None
    """The weight at each age on 1 January, in place of the stock's."""
    catch_weight: ByAge | None = None
    """The weight at each age in the catch, in place of the stock's. If the model fits fleets, it
    takes the place of each one's weight of landings."""
    spawning_weight: ByAge | None = None
    """The weight at each age at spawning, in place of the stock's."""
    maturity: ByAge | None = None
    """The share of each age that is mature, in place of the stock's."""
    landed_share: ByAge | None = None
    """The share of the catch in weight that is landed, at each age. The default is that of the
    stock's landings and discards over ``biology_years``, or that of any fitted fleets."""
    fleet: Annotated[tuple[Fleet, ...], Field(max_length=20)] = ()
    """Fleets that share the catch, in place of ``selectivity``. By default any fitted fleets keep
    their shares of F."""
    ignore_undirected_discards: bool = False
    """Fitted fleets that are not directed keep only the F of their landings, as in ASAP. This is
    for reproducing its results."""
    reference_points: DeclaredPoints = Field(default_factory=DeclaredPoints, exclude=True)
    """The declared points that rules, risks and catch options use. An `Assessment` gives its
    forecast its own, so no file has this key."""

    def resolved(self, years: Sequence[Harvest], key: Key = ()) -> tuple[Harvest, ...]:
        """Return these harvests with numbers in place of the names of declared points.

        Args:
            key: The setting that lists them, for the error if a point is not declared.
        """
        points = self.reference_points
        return tuple(_resolved(year, points, (*key, row)) for row, year in enumerate(years))

    @field_validator("msy_proxy")
    @classmethod
    def _per_recruit(cls, rule: str) -> str:
        if rule in ("status-quo", "previous", "fmsy", *DECLARED_RULES):
            raise InputError(f"'{rule}' is no reference point per recruit. Use f0.1, f40% or fmax.")
        return rule

    @property
    def has_constant_recruits(self) -> bool:
        """Whether it states one recruitment for every year."""
        return isinstance(self.recruits, float | str)

    @model_validator(mode="after")
    def _fleets_share_the_catch(self) -> Self:
        if not self.fleet:
            return self
        if abs((total := sum(fleet.share for fleet in self.fleet)) - 1) > _ROUNDED_SHARES:
            raise InputError(f"the shares add up to {total:g}. Make them add up to 1.", ("fleet",))
        if len({fleet.name for fleet in self.fleet}) < len(self.fleet):
            raise InputError("two fleets have one name. Rename one.", ("fleet",))
        if self.selectivity is not None or self.hold_selectivity:
            key = "hold_selectivity" if self.hold_selectivity else "selectivity"
            raise InputError("each fleet has its own selectivity. Remove this.", (key,))
        return self
