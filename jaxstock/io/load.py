"""Open an assessment, whichever program's file holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxstock._base.text import listed
from jaxstock.assessment.assessment import Assessment, Document, from_document, has_ages
from jaxstock.assessment.overrides import (
    UNSET,
    changes_an_index,
    names_in,
    override,
    scenario_documents,
)
from jaxstock.data.checks import doubts, require_fit_for_use
from jaxstock.data.spanned import spanning_its_indices
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Key, Message, Note, Serious, Unsound, format_key, merged
from jaxstock.io import guesses, timing, toml_file
from jaxstock.io.files import InputFiles
from jaxstock.io.folders import inputs
from jaxstock.io.folders.first_model import derive_input_errors, derive_model
from jaxstock.io.folders.first_stock import derive_stock
from jaxstock.io.folders.inputs import DEFAULT_NAME as DEFAULT_NAME
from jaxstock.io.folders.unused import Unused
from jaxstock.io.lowestoft.folder import SAM_CONFIGURATION
from jaxstock.io.other_kind import change_kind
from jaxstock.io.sam import places as sam
from jaxstock.io.tables import columns
from jaxstock.io.tables.grid import notes_on
from jaxstock.io.tables.table_files import TableFiles
from jaxstock.io.translation import Translation, without_index
from jaxstock.models.adapt.options import Adapt

_OWN_ADVICE = ("risk", "kobe", "catch_limits", "advice_sheet", "evaluation")
"""The tables that no other program's file has, so that there are no figures to reproduce."""


@dataclass
class Loaded:
    """An assessment, and where its parts came from."""

    assessment: Assessment
    path: Path
    text: str | None
    """Of an assessment file; None for any other input."""
    tables: dict[str, tuple[Path, str | None]] = field(default_factory=dict)
    """The file, and its sheet or fleet, behind each name in the settings."""
    reasons: dict[Key, str] = field(default_factory=dict)
    """For the settings that were derived or assumed."""
    sources: dict[str, str] = field(default_factory=dict)
    """Where the input has data alone: the table that each key of the stock was taken from."""
    matching: tuple[Key, ...] = ()
    """The settings that serve only to reproduce another program's confidence limits."""

    @property
    def name(self) -> str:
        """What to call its results."""
        if self.path.is_dir():
            return self.path.resolve().name
        if self.path.suffix.lower() == ".cfg" and self.text is None:
            return self.assessment.title
        named_by_folder = self.path.name == DEFAULT_NAME and self.path.parent.name not in ("", "..")
        return self.path.parent.name.replace("_", "-") if named_by_folder else self.path.stem


def load(path: str | Path, settings: Mapping[str, Any] | None = None) -> Assessment:
    """Read and check an assessment file, another program's input, a workbook or a folder.

    Input that has data alone gets a model derived from them.

    Args:
        settings: Values that override the file's, such as ``{"risk.ssb": 40000}``.

    Raises:
        InputError: With the file, line, cause and remedy.
    """
    return read(Path(path), settings or {}).assessment


def read(path: Path, settings: Mapping[str, Any], *, needs_index: bool = True) -> Loaded:
    """Without ``needs_index``, data that cannot be fitted are read too, as those with no index."""
    files = InputFiles()
    given = path
    path, found = _with_sam_configuration(path, settings)
    with files.naming_encodings():
        path, translation, text = inputs.translate(path, files)
    translation.notes += found
    overridden: list[Key] = []
    tables = TableFiles(path if path.is_dir() else path.parent, files, overridden)
    try:
        with files.naming_encodings():
            assessment = _build(translation, settings, tables, needs_index)
        _require_fit_for_use(assessment, translation, refuse=needs_index)
    except InputError as error:
        line = toml_file.line_of(text, error.key) if text else None
        file, line = translation.place_of(error.key) or (path, line)
        raise _located(error, file, line, overridden, has_keys=text is not None) from None
    assessment = _spanned(assessment)
    assumed = {key: note for key, note in translation.assumed.items() if key not in overridden}
    assumed = guesses.still_assumed(assessment, assumed)
    assessment = guesses.marked(assessment, assumed)
    notes = [
        *guesses.awaited(assessment, assumed),
        *files.notes,
        *translation.notes,
        *merged(assumed.values()),
    ]
    if not translation.names_unused:
        notes += inputs.left_beside(given, path, files)
    notes += [
        *notes_on(assessment.data),
        *timing.overruled(assessment.data),
        *doubts(assessment.data, exact_catch=not assessment.model.has_process),
    ]
    assessment = assessment.replace(inputs=files.hashes, notes=tuple(dict.fromkeys(notes)))
    sources = {
        str(key[1]): file.name
        for key, (file, _) in translation.places.items()
        if translation.names_unused and key[0] == "stock" and key not in overridden
    }
    reasons = translation.reasons | assumed
    matching = tuple(("uncertainty", name) for name in translation.matching)
    return Loaded(assessment, path, text, tables.named, reasons, sources, matching)


def _require_fit_for_use(case: Assessment, translation: Translation, *, refuse: bool) -> None:
    """Data that are only to be described or copied get a warning in place of the refusal."""
    try:
        require_fit_for_use(case.data)
    except InputError as error:
        if refuse:
            raise
        translation.notes.append(Unsound(f"A run refuses these data. {error}", "data-refused"))


def _spanned(case: Assessment) -> Assessment:
    """A model with ages that observes its catch with error can follow years that have none."""
    case = case.replace(scenarios={name: _spanned(x) for name, x in case.scenarios.items()})
    if not (case.model.has_process and isinstance(case.data, Stock)):
        return case
    return case.replace(data=spanning_its_indices(case.data))


def _with_sam_configuration(path: Path, settings: Mapping[str, Any]) -> tuple[Path, list[Message]]:
    """SAM's configuration in place of a folder that has it and no data of its own, as in TAF."""
    if not inputs.is_folder(path) or any(path.glob("*.toml")):
        return path, []
    found = sam.configurations_in(path)
    if not found:
        return path, []
    is_wanted = settings.get("model.kind", "state-space") == "state-space"
    has_own_data = inputs.has_data(path) or sam.has_lowestoft_catch(path)
    if has_own_data or not (is_wanted and any(map(sam.finds_data, found))):
        unused = Unused()
        for other in (x for x in found if x.parent != path):  # the folder's reader names its own
            unused.add(other.relative_to(path).as_posix(), SAM_CONFIGURATION, Note)
        return path, unused.messages()
    if len(found) > 1:
        raise InputError(
            f"{path}: has SAM's configurations {listed(list(map(str, found)))}. Give one."
        )
    return found[0], [
        Note(
            f"The model is SAM's, from {found[0]}. For a model derived from the data, set "
            'model.kind = "adapt".',
            "model-from-sam",
        )
    ]


def _build(
    translation: Translation, settings: Mapping[str, Any], tables: TableFiles, needs_index: bool
) -> Assessment:
    document, rest = translation.document, dict(settings)
    translation.refuse_unsettled(settings)
    guesses.guess_the_unknown(translation)
    if any(names_in(key)[0] in _OWN_ADVICE or key == "model.errors" for key in settings):
        translation.drop_matching()
    if "model.errors" in settings and isinstance(document.get("uncertainty"), dict):
        document["uncertainty"].pop("errors", None)  # the methods follow the fit
    if "model.kind" in rest:
        translation.notes += change_kind(document, rest["model.kind"])
    if translation.needs_model:
        # The model is derived for the data as they are overridden, and then overridden itself.
        for key in filter(_describes_data, settings):
            _override(translation, tables, key, rest.pop(key))
        stock = derive_stock(translation, tables)
        if not stock.indices and needs_index:
            raise InputError(
                "has no tuning file or other index of abundance, and a fit needs one. Put it "
                "beside the catch, or run 'jaxstock init' and add an [[index]].",
                ("index",),
            )
        if not stock.indices:
            translation.notes.append(
                Serious("There is no index of abundance, and a fit needs one.", "no-index")
            )
            return Assessment(title=document["title"], data=stock, model=Adapt())
        derive_model(translation, stock)
    # A table's columns become indices once the other settings have said which is the catch.
    of_indices = {key: rest.pop(key) for key in list(rest) if names_in(key)[0] == "index"}
    for key, value in rest.items():
        _override(translation, tables, key, value)
    if translation.needs_model:
        derive_input_errors(translation, stock)
    is_one_table = isinstance(document.get("stock"), dict) and "index" not in document
    is_changed = of_indices or changes_an_index(document)
    if is_changed and is_one_table and "index" not in of_indices and not has_ages(document):
        named = [name for key in of_indices for name in names_in(key)[1:2]]
        columns.list_indices(document, tables.columns, translation.notes, named)
    for key, value in of_indices.items():
        _override(translation, tables, key, value)
    _fill_timings(document, tables)

    def resolve_columns(one: Document) -> None:
        if has_ages(one):
            columns.resolve_indices(one, tables.columns)
        else:
            columns.resolve(one, tables.columns, translation.notes)

    return from_document(document, tables.table, resolve_columns)


def _override(translation: Translation, tables: TableFiles, dotted: str, value: Any) -> None:
    key = override(translation.document, dotted, value)
    is_removal = isinstance(value, str) and value == UNSET
    if is_removal and key[0] == "index" and len(key) == 2 and isinstance(key[1], int):
        translation.drop_index(key[1])
        tables.overridden[:] = without_index(tables.overridden, key[1])
    else:
        tables.overridden.append(key)


def _describes_data(key: str) -> bool:
    return key.startswith(("stock.", "index")) or key == "model.kind"


def _fill_timings(document: Document, tables: TableFiles) -> None:
    """A scenario is set apart first, as it may name a table with another timing."""
    if scenarios := scenario_documents(document):
        document["scenario"] = [{"name": name, "assessment": x} for name, x in scenarios.items()]
    for one in (document, *scenarios.values()):
        if isinstance(one.get("model"), dict) and has_ages(one):
            tables.fill_timings(one)


def _located(
    error: InputError, path: Path, line: int | None, overridden: list[Key], *, has_keys: bool
) -> InputError:
    if not error.key:
        return error
    for key in overridden:
        if all(str(ours) == str(theirs) for ours, theirs in zip(key, error.key, strict=False)):
            return InputError(f"{format_key(error.key)}, as overridden: {error.reason}")
    if error.reason.startswith(str(path)):
        return InputError(error.reason)
    is_data = error.key[0] == "index" or error.key[:2] in (("stock", "file"), ("stock", "catch"))
    fault = error.reason if is_data and not (has_keys or line) else error
    return InputError(f"{path}{f', line {line}' if line else ''}: {fault}")
