"""An assessment: data, model and advice settings, and the document that holds them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

from jaxstock._base.options import TABLE, Options
from jaxstock._base.text import nearest, readable, suggestion
from jaxstock.advice.checks import check_advice, check_harvests
from jaxstock.advice.options import AdviceSheet, CatchLimits, Kobe, ReferencePoints, Risk
from jaxstock.assessment.overrides import LISTS, scenario_documents
from jaxstock.data.biomass import BiomassIndex, BiomassStock
from jaxstock.data.fleets import FleetCatch
from jaxstock.data.indices import Effort, Index, PooledIndex, index_class
from jaxstock.data.stock import Stock
from jaxstock.diagnostics.options import Diagnostics
from jaxstock.errors import Guess, InputError, Key, Message, ranked
from jaxstock.evaluation.eqsim.options import EqSim
from jaxstock.evaluation.options import Evaluation
from jaxstock.inference.options import BAYESIAN, BayesOptions, UncertaintyOptions
from jaxstock.models.adapt.model import Adapt
from jaxstock.models.catch_at_age.model import CatchAtAge
from jaxstock.models.model import MODELS
from jaxstock.models.production.model import Production
from jaxstock.models.projection.declared import DeclaredPoints
from jaxstock.models.projection.options import Forecast, Harvest
from jaxstock.models.projection.schedule import targets_of
from jaxstock.models.state_space.model import StateSpace
from jaxstock.models.state_space_production.model import StateSpaceProduction
from jaxstock.models.tuned.model import TunedVpa

FORMAT_VERSION = 1
ADVICE: dict[str, type[Options]] = {
    "forecast": Forecast,
    "risk": Risk,
    "kobe": Kobe,
    "reference_points": ReferencePoints,
    "catch_limits": CatchLimits,
    "advice_sheet": AdviceSheet,
    "evaluation": Evaluation,
    "eqsim": EqSim,
}
SECTIONS = ("model", *ADVICE, "uncertainty", "diagnostics", "units")
"""The tables of settings, each an attribute of `Assessment`."""
_KEYS = ("format", "title", "stock", "fleet", "index", *SECTIONS, "scenario")

Document = dict[str, Any]
"""An assessment file's tables and keys."""
TableReader = Callable[[str, Key], Any]
"""Reads the table that a file name stands for."""
T = TypeVar("T", bound=Options)


class Units(Options):
    """Labels for plots and tables. They convert nothing."""

    numbers: str = ""
    """The unit of numbers of fish, such as ``"thousands"``."""
    biomass: str = ""
    """The unit of biomass, such as ``"t"``."""


TABLES: tuple[tuple[str, type[Options]], ...] = (
    ("`[stock]` with ages", Stock),
    ("`[[fleet]]`", FleetCatch),
    ("`[[index]]` by age", Index),
    ("`[[index]]` over ages", PooledIndex),
    ("`[[index]]` of effort", Effort),
    ("`[stock]` without ages", BiomassStock),
    ("`[[index]]` without ages", BiomassIndex),
    *(
        (f"`[model]`: {x.model_fields['kind'].default}", x)
        for x in (Adapt, TunedVpa, StateSpace, CatchAtAge, Production, StateSpaceProduction)
    ),
    ("`[uncertainty]`", UncertaintyOptions),
    *((f"`[{name}]`", kind) for name, kind in ADVICE.items()),
    ("`[diagnostics]`", Diagnostics),
    ("`[units]`", Units),
)
"""The class behind each table of the file."""


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """Everything that a run needs."""

    data: Any
    model: Any
    title: str = "Assessment"
    forecast: Forecast | None = None
    risk: Risk | None = None
    kobe: Kobe | None = None
    reference_points: ReferencePoints | None = None
    catch_limits: CatchLimits | None = None
    advice_sheet: AdviceSheet | None = None
    evaluation: Evaluation | None = None
    """What `evaluate` is to test. A run does not use it."""
    eqsim: EqSim | None = None
    """The settings of `ices_reference_points`. A run does not use them either."""
    scenarios: Mapping[str, "Assessment"] = field(default_factory=dict)
    """Variations on this one, by name."""
    uncertainty: UncertaintyOptions = field(default_factory=UncertaintyOptions)
    diagnostics: Diagnostics | None = None
    units: Units = field(default_factory=Units)
    inputs: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    """The SHA-256 of each file that was read."""
    notes: tuple[Message, ...] = field(default=(), compare=False, repr=False)
    """The warnings and notes about how those files were read."""
    fallback: "Assessment | None" = field(default=None, compare=False, repr=False)
    """For input that names no model: the same with a simpler one, which a run uses if this
    model's fit cannot support advice."""

    def __post_init__(self) -> None:
        vars(self)["title"] = readable(self.title)
        vars(self)["uncertainty"] = self.uncertainty.with_defaults_of(
            robust=getattr(self.model, "supports_robust", True),
            bootstrap=getattr(self.model, "default_bootstrap", True),
        )
        # Advice reads the declared points from its forecast, so both must hold the same ones.
        given = self.forecast.reference_points.declared if self.forecast else {}
        if given and not self.declared.declared:
            points = self.reference_points or ReferencePoints(rules=())
            vars(self)["reference_points"] = points.replace(**given)
        if self.declared.declared:
            forecast = self.forecast or Forecast()
            vars(self)["forecast"] = forecast.replace(reference_points=self.declared)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some parts changed. A new model or new data have no fallback."""
        if self.fallback and "fallback" not in changes:
            is_stale = "model" in changes or "data" in changes
            changes["fallback"] = None if is_stale else self.fallback.replace(**changes)
        if self.forecast and "reference_points" in changes:
            changes.setdefault("forecast", self.forecast.replace(reference_points=DeclaredPoints()))
        return replace(self, **changes)

    @property
    def declared(self) -> DeclaredPoints:
        """The reference points that it declares, which may be none."""
        return DeclaredPoints(**self.reference_points.declared if self.reference_points else {})

    @property
    def wanted_advice_sheet(self) -> AdviceSheet | None:
        """The catch options that were asked for. Declaring reference points asks for them too."""
        return self.advice_sheet or (AdviceSheet() if self.declared.declared else None)

    def scenario(self, name: str) -> "Assessment":
        """Return one of `scenarios`, as an assessment in its own right."""
        if name not in self.scenarios:
            hint = suggestion(name, self.scenarios) if self.scenarios else "Add a [[scenario]]."
            raise InputError(f"there is no scenario '{name}'. {hint}")
        title = f"{self.title}: {name}"
        return self.scenarios[name].replace(title=title, inputs=self.inputs, notes=self.notes)

    def check(self) -> list[Message]:
        """Return the warnings and then the notes that need no fit.

        Raises `InputError` for what is wrong.
        """
        if self.eqsim and self.eqsim.numbers is not None and not self.data.indices:
            return list(self.notes)  # there is nothing to fit
        warnings, notes = ranked([*self.notes, *self.model.check(self.data)])
        check_advice(self)
        if loop := self.evaluation:
            forecast = self.forecast or Forecast()
            key = ("evaluation", "rule")
            check_harvests(self.model, self.data, forecast, loop.rule, key)
        return [*warnings, *notes]

    @property
    def guesses(self) -> list[Guess]:
        """The warnings that its input lacks M, weights, a plus group or a survey's timing."""
        return [text for text in self.notes if isinstance(text, Guess)]

    def without_advice(self) -> Self:
        """Return a copy that asks for the fit, its uncertainty and its diagnostics alone."""
        scenarios = {name: case.without_advice() for name, case in self.scenarios.items()}
        return self.replace(**dict.fromkeys(ADVICE), scenarios=scenarios)

    @property
    def wanted_reference_points(self) -> ReferencePoints | None:
        """The reference points that the model is to estimate, as asked or for the advice."""
        forecast = self.forecast or Forecast()
        points, sheet = self.declared, self.advice_sheet
        harvests = list(forecast.years)
        if limits := self.catch_limits:
            harvests += [*(Harvest(rule=rule) for rule in limits.rules), *limits.interim]
        harvests += sheet.option or () if sheet else ()
        rules = targets_of(harvest.rule for harvest in forecast.resolved(harvests))
        by_msy = self.kobe or (self.risk and self.risk.on_estimated_msy(points))
        by_default = sheet and not (sheet.option or points.declared)
        is_asked = self.reference_points and self.reference_points.are_estimated
        if not (self.model.has_per_recruit and (is_asked or by_msy or rules or by_default)):
            return None
        settings = self.reference_points or ReferencePoints()
        return settings.replace(rules=[*settings.rules, *rules])

    def to_document(self) -> Document:
        """Return every setting, defaults included, with tables in place of file names."""
        stock = dump(self.data)
        document = {"format": FORMAT_VERSION, "title": self.title, "stock": stock}
        if fleets := stock.pop("fleets", None):
            document["fleet"] = fleets
        document["index"] = stock.pop("indices")
        for name in SECTIONS:
            if (options := getattr(self, name)) is not None:
                document[name] = dump(options)
        if self.scenarios:
            document["scenario"] = [
                {"name": name, "assessment": case.to_document()}
                for name, case in self.scenarios.items()
            ]
        return document


def dump(options: Options) -> dict[str, Any]:
    """Return settings as JSON can hold them."""
    return options.model_dump(mode="json", exclude_none=True)


def from_document(
    document: Document,
    read_table: TableReader | None = None,
    resolve_columns: Callable[[Document], None] | None = None,
) -> Assessment:
    """Build and check an assessment. The ``key`` of any `InputError` is the document's."""
    _check_outline(document)
    variations = scenario_documents(document)

    def build(kind: type[T], key: Key, settings: Any, **extra: Any) -> T:
        with under(key):
            if not isinstance(settings, dict):
                raise InputError(f"should be a table of keys and values, as under [{key[0]}].")
            settings = dict(settings)
            for name in kind.keys_that_accept(TABLE) & set(settings):
                if isinstance(settings[name], str) and read_table:
                    with under((name,)):
                        settings[name] = read_table(settings[name], (*key, name))
            return kind(**settings, **extra)

    def optional(kind: type[T], name: str) -> T | None:
        return build(kind, (name,), document[name]) if name in document else None

    with_ages = has_ages(document)
    with _as_in_the_file(document):
        model = build(MODELS[_kind(document)], ("model",), document["model"])
        if resolve_columns:
            resolve_columns(document)
        indices = []
        for position, entry in enumerate(document.get("index", [])):
            kind = index_class(entry) if with_ages and isinstance(entry, dict) else BiomassIndex
            entry = _with_values(entry, position) if kind is Index else entry
            indices.append(build(kind, ("index", position), entry))
        parts: dict[str, Any] = {"indices": indices}
        if entries := document.get("fleet"):
            parts["fleets"] = [build(FleetCatch, ("fleet", i), x) for i, x in enumerate(entries)]
        stock: type[Options] = Stock if with_ages else BiomassStock
        advice: dict[str, Any] = {name: optional(kind, name) for name, kind in ADVICE.items()}
        assessment = Assessment(
            title=document.get("title", "Assessment"),
            data=build(stock, ("stock",), document["stock"], **parts),
            model=model,
            uncertainty=optional(UncertaintyOptions, "uncertainty") or UncertaintyOptions(),
            diagnostics=optional(Diagnostics, "diagnostics"),
            units=optional(Units, "units") or Units(),
            **advice,
        )
        assessment.check()
    scenarios = {}
    for position, (name, varied) in enumerate(variations.items()):
        try:
            scenarios[name] = from_document(varied, read_table, resolve_columns)
        except InputError as error:
            raise InputError(f"in '{name}', {error}", ("scenario", position)) from None
    return assessment.replace(scenarios=scenarios)


def _check_outline(document: Document) -> None:
    """Refuse a document of another format, or with unknown or misshapen tables."""
    version = document.get("format", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"is {version!r}, and this jaxstock reads format {FORMAT_VERSION}. Upgrade jaxstock.",
            ("format",),
        )
    for key in document:
        if key not in _KEYS:
            raise InputError(f"unknown key. {suggestion(key, _KEYS)}", (key,))
    for key in ("stock", "model"):
        if not isinstance(document.get(key), dict):
            raise InputError(f"the file needs one [{key}] table. Add it.", (key,))
    if isinstance(forecast := document.get("forecast"), dict) and "reference_points" in forecast:
        raise InputError("declare them under [reference_points].", ("forecast", "reference_points"))
    if not isinstance(document.get("title", ""), str):
        raise InputError("should be text in quotes.", ("title",))
    for key, name in LISTS.items():
        if not isinstance(document.get(name, []), list):
            raise InputError(f"start each {name} with double brackets: [[{name}]].", (name,))
        if key in document["stock"]:
            raise InputError(f"unknown key. Give each {name} its own [[{name}]].", ("stock", key))
    if document.get("fleet") and not has_ages(document):
        raise InputError(
            f"the {document['model']['kind']} model has no ages, so it cannot take fleets with "
            "catch at age. Give each fleet's catch in weight in its [[index]].",
            ("fleet",),
        )


def has_ages(document: Document) -> bool:
    """Return whether its model takes catch at age. So it is taken to, until its kind is known."""
    model = document.get("model")
    kind = str(model.get("kind")) if isinstance(model, dict) else ""
    return kind not in MODELS or MODELS[kind].data_class is Stock


def _kind(document: Document) -> str:
    kind = document["model"].get("kind", "")
    if not isinstance(kind, str) or kind not in MODELS:
        fault = f"unknown model '{kind}'" if kind else "this setting is required"
        remedy = suggestion(str(kind), MODELS)
        if kind and not nearest(str(kind), MODELS):
            remedy += " For a model of your own, import its class in Python first."
        raise InputError(f"{fault}. {remedy}", ("model", "kind"))
    return kind


def _with_values(entry: Any, position: int) -> Any:
    """Rename an index's ``file``, as an assessment file has it, to Python's ``values``."""
    if not isinstance(entry, dict):
        return entry
    known = [*Index.model_fields, "file"]
    for key in set(entry) - set(known):
        raise InputError(f"unknown key. {suggestion(key, known)}", ("index", position, key))
    if "file" in entry and "values" in entry:
        raise InputError("give file or values, not both.", ("index", position))
    return {"values" if key == "file" else key: value for key, value in entry.items()}


@contextmanager
def under(key: Key) -> Iterator[None]:
    """Report any error in a setting as one within the table that has this key."""
    try:
        yield
    except InputError as error:
        raise InputError(error.reason, (*key, *error.key)) from None


@contextmanager
def _as_in_the_file(document: Document) -> Iterator[None]:
    entries = document.get("index", [])
    by_age = [isinstance(e, dict) and "file" in e and index_class(e) is Index for e in entries]
    try:
        yield
    except InputError as error:
        key = key_in_the_file(error.key)
        is_values = key[:1] == ("index",) and key[2:] == ("values",)
        if is_values and by_age[int(key[1])] and has_ages(document):
            key = (*key[:2], "file")
        raise InputError(error.reason, key) from None


def key_in_the_file(key: Key) -> Key:
    """Return the key that a file has for a setting, which may be of a stock's fleet or index."""
    inner = key[1:] if key[:1] == ("stock",) else key
    return (LISTS[str(inner[0])], *inner[1:]) if inner and inner[0] in LISTS else key


# Check that an assessment's jobs fit in memory, from its settings alone. It imports no JAX.


def require_memory_to_run(assessment: Assessment) -> None:
    """Raise `InputError` if its replicates or draws cannot fit in memory."""
    options = assessment.uncertainty
    n_values = _values_per_draw(assessment)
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
