"""A run's results as input: the data and settings that its ``fit.nc`` holds."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from jaxstock._base.options import Options
from jaxstock.assessment.assessment import SECTIONS, Assessment, Document
from jaxstock.assessment.overrides import LISTS, UNSET
from jaxstock.data.checks import doubts
from jaxstock.errors import Caution, Guess, InputError, Key, Message, Note, format_key
from jaxstock.io import guesses, timing
from jaxstock.io.files import InputFiles, files_in
from jaxstock.io.folders.inputs import has_data, is_folder
from jaxstock.io.folders.unused import WORKBOOKS
from jaxstock.io.lowestoft import folder as lowestoft
from jaxstock.io.results_folder import SUMMARY, own_files
from jaxstock.io.taf import DATA_FOLDERS
from jaxstock.io.translation import Translation

_FILE = "fit.nc"
_OF_INPUT = {".toml", ".csv", ".tsv", ".dat", ".inp", ".a7inp", ".cfg", ".rds", ".rda", ".rdata"}
_WITHHELD = ("advice-withheld", "risk-withheld")
_OF_THE_MODEL = ("model-chosen", "fallback-in-doubt")
_OF_READING_RESULTS = ("from-results", "advice-not-saved")


def saved_fit(path: Path) -> Path | None:
    """Return the ``fit.nc`` that an input stands for, if it is the results of a run.

    A run can write its results beside its input. Such a folder stands for that input, which may
    since have been edited.
    """
    if not is_folder(path):
        return path if path.suffix == ".nc" else None
    if not os.path.isfile(path / _FILE):  # noqa: PTH113 (never raises)
        return None
    own = own_files(path)
    others = {file for file in files_in(path) if file.name not in own}
    if any(file.suffix.lower() in {*_OF_INPUT, *WORKBOOKS} for file in others):
        return None
    if _names_of_inputs(path) & {file.name for file in others}:
        return None
    if any(has_data(path / place) for place in DATA_FOLDERS):
        return None
    texts = lowestoft.texts_in(path) if others else ()
    if any(file in others and lowestoft.is_table(file, text) for file, text in texts):
        return None
    return path / _FILE


def _names_of_inputs(folder: Path) -> set[str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        paths = json.loads((folder / SUMMARY).read_bytes())["input_hashes"]
        return {PureWindowsPath(path).name for path in paths} - {_FILE}  # it takes either slash
    return set()


@contextmanager
def naming_the_saved_fit(path: Path) -> Iterator[None]:
    """Say how to run the results in a folder whose other files are no stock that can be read."""
    try:
        yield
    except InputError as error:
        if not os.path.isfile(path / _FILE) or any(path.glob("*.toml")):  # noqa: PTH113
            raise
        raise InputError(
            f"{error} The folder is read as data, because it has tables that no run wrote. To "
            f"repeat the run that is saved there, give {path / _FILE}."
        ) from None


def translate(path: Path, files: InputFiles, *, keeps_model: bool) -> Translation:
    """Return the document of the assessment that was run, with the warnings of its input."""
    from jaxstock.assessment.saved import restore_assessment

    case = restore_assessment(path)
    with path.open("rb") as file:
        files.hashes[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
    document = _document(case)
    if case.scenarios:
        document["scenario"] = [
            {"name": name, "set": dict(_changes(document, _document(one)))}
            for name, one in case.scenarios.items()
        ]
    assumed = dict(_guessed(case))
    # The data's own warnings are found anew, as the data may now be changed.
    anew = {
        *doubts(case.data, exact_catch=not case.model.has_process),
        *timing.overruled(case.data),
    }
    stale = (*_WITHHELD, *_OF_READING_RESULTS, *(() if keeps_model else _OF_THE_MODEL))
    notes: list[Message] = [
        note
        for note in case.notes
        if not (note in anew or note.code in stale or (assumed and isinstance(note, Guess)))
    ]
    notes.append(Note(f"The data and settings are those saved in {path}.", "from-results"))
    if any(note.code in (*_WITHHELD, "advice-not-saved") for note in case.notes):
        text = (
            "The saved run withheld advice, and did not keep the settings that asked for it. For "
            "that advice, state them again or run the original input."
        )
        notes.append(Caution(text, "advice-not-saved"))
    return Translation(document, notes=notes, assumed=assumed, names_unused=True)


def _document(case: Assessment) -> Document:
    """Return the settings as a user gives them: without defaults, sums, or the run's choices."""
    document = case.replace(scenarios={}).to_document()
    for key in getattr(case.data, "implied_keys", ()):
        document["stock"].pop(key, None)
    for name in set(SECTIONS) & set(document):
        for key in _defaults(getattr(case, name)):
            document[name].pop(key, None)
    options, table = case.uncertainty, document["uncertainty"]
    table["methods"] = list(options.methods)
    if not options.names_methods:
        del table["methods"]
        if "delta" not in options.methods:  # the run left it out when it chose correlated errors
            table.pop("errors", None)
        if "bootstrap" in options.methods and not case.model.default_bootstrap:
            table["replicates"] = options.replicates
    return document


def _defaults(options: Options) -> list[str]:
    return [
        key
        for key, field in type(options).model_fields.items()
        if key != "kind" and getattr(options, key) == field.get_default(call_default_factory=True)
    ]


def _changes(base: Document, varied: Document) -> Iterator[tuple[str, Any]]:
    """Yield the settings in which a scenario differs, so that it follows changes to the others."""
    for name in dict.fromkeys([*base, *varied]):
        old, new = base.get(name), varied.get(name, UNSET)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _keys_that_differ(name, old, new)
        elif name in LISTS.values() and (kept := _kept_entries(old, new)):
            for entry in base[name]:
                place = f'{name}."{entry["name"]}"'
                if entry["name"] in kept:
                    yield from _keys_that_differ(place, entry, kept[entry["name"]])
                else:
                    yield place, UNSET
        elif old != new:
            yield name, new


def _kept_entries(old: Any, new: Any) -> dict[str, Any]:
    """Return a scenario's indices or fleets by name, if it has only changed or removed some."""
    if not (isinstance(old, list) and isinstance(new, list)):
        return {}
    kept, names = {entry["name"]: entry for entry in new}, [entry["name"] for entry in old]
    can_be_named = not any('"' in name for name in names)
    return kept if can_be_named and list(kept) == [x for x in names if x in kept] else {}


def _keys_that_differ(place: str, old: Document, new: Document) -> Iterator[tuple[str, Any]]:
    for key in dict.fromkeys([*old, *new]):
        if old.get(key) != new.get(key):
            yield f"{place}.{key}", new.get(key, UNSET)


def _guessed(case: Assessment) -> Iterator[tuple[Key, Message]]:
    """Yield each setting that was guessed, so that the advice waits until it is stated.

    A saved run records them only in the list of settings that `guesses.awaited` wrote.
    """
    awaited = " ".join(note for note in case.guesses if note.code == "advice-awaits-biology")
    places: dict[Key, Key] = {("stock", name): ("stock", name) for name in guesses.GUESSES}
    for position, index in enumerate(case.data.indices):
        places["index", position, "timing"] = "index", index.name, "timing"
    for key, place in places.items():
        if f" {format_key(place)} = " in awaited:
            text = f"{format_key(place)} was guessed in the saved run. State it."
            yield key, Guess(text, "setting-unknown")
