"""Open an assessment, whichever program's file holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from jaxstock.assessment.assessment import Assessment
from jaxstock.data.checks import doubts, require_fit_for_use
from jaxstock.data.spanned import spanning_its_indices
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Key, Unsound, format_key, merged
from jaxstock.io import default_model, earlier_run, guesses, timing, toml_file
from jaxstock.io.build import build
from jaxstock.io.default_model import Draft
from jaxstock.io.files import InputFiles
from jaxstock.io.folders import inputs
from jaxstock.io.folders.inputs import DEFAULT_NAME as DEFAULT_NAME
from jaxstock.io.tables.grid import TableFiles, notes_on
from jaxstock.io.translation import Translation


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
    """The settings that serve only to reproduce another program's confidence intervals."""

    @property
    def name(self) -> str:
        """What to call its results."""
        if self.path.is_dir():
            return self.path.resolve().name
        if self.path.suffix.lower() == ".cfg" and self.text is None:
            return self.assessment.title
        if self.path.name == "fit.nc":
            return self.path.resolve().parent.name
        named_by_folder = self.path.name == DEFAULT_NAME and self.path.parent.name not in ("", "..")
        return self.path.parent.name.replace("_", "-") if named_by_folder else self.path.stem


def load(path: str | Path, settings: Mapping[str, Any] | None = None) -> Assessment:
    """Read and check an assessment file, another program's input, a workbook or a folder.

    The results of a run give the data and settings of that run.

    Input that names no model gets the state-space one if its data allow, and otherwise ADAPT or
    the observation-error production model. A note says which, and why.

    Args:
        settings: Values that override the file's, such as ``{"risk.ssb": 40000}``.

    Raises:
        InputError: With the file, line, cause and remedy.
    """
    return read(Path(path), settings or {}).assessment


def read(
    path: Path,
    settings: Mapping[str, Any],
    *,
    needs_index: bool = True,
    takes_estimates: bool = False,
) -> Loaded:
    """Load an input, and keep where each part came from.

    Without ``needs_index``, data that cannot be fitted are read too, as those with no index. With
    ``takes_estimates``, so is a fitted stock with no index, whose estimates go into ``eqsim``.
    """
    files = InputFiles()
    if fit := earlier_run.saved_fit(path):
        translation = earlier_run.translate(fit, files, keeps_model="model.kind" not in settings)
        source = _Source(path, fit, None, files, needs_index)
        return _loaded(source, _draft(source, translation, settings, None))
    with earlier_run.naming_the_saved_fit(path):
        return _read_input(path, settings, files, needs_index, takes_estimates)


def _read_input(
    path: Path,
    settings: Mapping[str, Any],
    files: InputFiles,
    needs_index: bool,
    takes_estimates: bool,
) -> Loaded:
    given = path
    path, found = inputs.with_sam_configuration(path, settings)
    with files.naming_encodings():
        path, translation, text = inputs.translate(path, files)
    translation.notes += found
    if takes_estimates and translation.estimates:
        translation.document["eqsim"] = translation.estimates
        translation.set("model.kind", translation.simple_kind)
        translation.needs_model, translation.simple_kind = False, None
    source = _Source(given, path, text, files, needs_index)
    simple = translation.simple_kind
    if simple is None or default_model.names_a_model(settings):
        return _loaded(source, _draft(source, translation, settings, simple))
    settings = {key: value for key, value in settings.items() if key != "model.kind"}
    chosen, fallback = default_model.choose(
        simple, settings, lambda kind: _draft(source, translation.copy(), settings, kind)
    )
    loaded = _loaded(source, chosen)
    if fallback:
        loaded.assessment = loaded.assessment.replace(fallback=_loaded(source, fallback).assessment)
    return loaded


class _Source(NamedTuple):
    """The path that was given, and the file or folder that was read for it."""

    given: Path
    path: Path
    text: str | None
    files: InputFiles
    needs_index: bool


def _draft(
    source: _Source, translation: Translation, settings: Mapping[str, Any], kind: str | None
) -> Draft:
    """Build the assessment, with this ``kind`` of model if the input names none."""
    path, files = source.path, source.files
    tables = TableFiles(path if path.is_dir() else path.parent, files, [])
    if kind:
        translation.set("model.kind", kind)
    try:
        with files.naming_encodings():
            assessment = build(translation, settings, tables, source.needs_index)
        _require_fit_for_use(assessment, translation, refuse=source.needs_index)
    except InputError as error:
        return Draft(translation, tables, error)
    return Draft(translation, tables, assessment)


def _loaded(source: _Source, draft: Draft) -> Loaded:
    """Add to a draft the notes on how it was read, or raise its error with the file and line."""
    given, path, text, files, _ = source
    translation, tables, assessment = draft
    overridden = tables.overridden
    if isinstance(assessment, InputError):
        error = assessment
        line = toml_file.line_of(text, error.key) if text else None
        file, line = translation.place_of(error.key) or (path, line)
        raise _located(error, file, line, overridden, has_keys=text is not None)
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
    """Extend the stock to the years of its indices, if its model allows that.

    A model with ages that observes its catch with error can follow years that have none.
    """
    case = case.replace(scenarios={name: _spanned(x) for name, x in case.scenarios.items()})
    if not (case.model.has_process and isinstance(case.data, Stock)):
        return case
    return case.replace(data=spanning_its_indices(case.data))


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
    of_the_catch = error.key[:2] in (("stock", "file"), ("stock", "catch"))
    is_data = error.key[0] in ("index", "fleet") or of_the_catch
    fault = error.reason if is_data and not (has_keys or line) else error
    return InputError(f"{path}{f', line {line}' if line else ''}: {fault}")
