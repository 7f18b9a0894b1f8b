"""Collect the tables of a workbook, or of a folder's text files and workbooks."""

from pathlib import Path

from jaxstock._base.text import listed
from jaxstock.errors import Caution, InputError, Note, Serious
from jaxstock.io.files import EmptyFileError, InputFiles, UnreadableFileError
from jaxstock.io.folders import roles
from jaxstock.io.folders.sheet import Sheet, assign_roles
from jaxstock.io.folders.unused import DELIMITED, WORKBOOKS, Unused
from jaxstock.io.tables import workbook
from jaxstock.io.tables.delimited import split

_CATCHES = (roles.CATCH, roles.LANDED)


def in_workbook(path: Path, files: InputFiles, unused: Unused) -> list[Sheet]:
    """Return the sheets that are shown and hold anything."""
    grids = workbook.all_sheets(files.read_bytes(path), path)
    sheets = [Sheet(name, f"{path.name}#{name}", name, grid) for name, grid in grids.items()]
    assign_roles(sheets)
    shown = [sheet for sheet in sheets if sheet.grid.rows and not sheet.grid.hidden]
    for sheet in (sheet for sheet in sheets if sheet not in shown):
        is_lacking = sheet.role in roles.INPUTS and not any(x.role == sheet.role for x in shown)
        if is_lacking and sheet.role == roles.CATCH and not any(x.role in _CATCHES for x in shown):
            state, remedy = ("hidden", "Show it") if sheet.grid.rows else ("empty", "Fill it in")
            raise UnreadableFileError(
                sheet.grid.name, f"is {state}", f"{remedy}, or name another sheet 'Catch'."
            )
        if sheet.grid.rows:
            reason = "hidden; show a sheet to use it"
            unused.add(sheet.label, reason, Serious if is_lacking else Caution)
        else:
            unused.add(sheet.label, "empty", Serious if sheet.role in roles.INPUTS else Note)
    sheets = shown
    if len(sheets) == 1 and sheets[0].role is None and (role := roles.by_name(path.stem)):
        sheets[0].name = path.stem
        sheets[0].role = role
    return sheets


def is_table_file(path: Path) -> bool:
    """Recognise a table by its extension and, if other programs use that too, by its name."""
    suffix = path.suffix.lower()
    is_named = suffix in (".dat", ".tab", ".prn") and roles.by_name(path.stem) is not None
    return is_named or suffix in (*DELIMITED, *WORKBOOKS)


def in_folder(
    folder: Path, paths: list[Path], files: InputFiles, unused: Unused
) -> tuple[list[Sheet], Path | None]:
    """Return the tables in these files, and the workbook that holds the stock, if one does.

    Such a workbook and the files beside it may be two copies of the stock. Those that hold the
    catch are read, and the others add only what they are named as and the first lack.
    """
    loose: list[Sheet] = []
    books: dict[Path, tuple[list[Sheet], Unused]] = {}
    faults: dict[Path, UnreadableFileError] = {}
    for path in paths:
        try:
            if path.suffix.lower() in WORKBOOKS:
                sheets = in_workbook(path, InputFiles(), own := Unused())
                books[path] = sheets, own
            elif (grid := split(InputFiles().read_text(path), str(path))).rows:
                loose.append(Sheet(path.stem, path.name, path.name, grid))
            else:
                raise EmptyFileError(path)
        except UnreadableFileError as error:
            faults[path] = error
    for path, (sheets, own) in list(books.items()):
        if len(sheets) == 1 and len(paths) > 1:  # a workbook of one sheet is as a CSV file
            by_file = sheets[0].is_unnamed or roles.by_name(path.stem)
            name = path.stem if by_file else sheets[0].name
            loose.append(Sheet(name, sheets[0].reference, path.name, sheets[0].grid))
            unused.extend(own)
            del books[path]
    loose = _one_of_each_name(loose, unused)
    assign_roles(loose)
    main = _main_workbook(folder, loose, {path: sheets for path, (sheets, _) in books.items()})
    if main:
        kept, own = books.pop(main)
        unused.extend(own)
        others = loose
    else:
        kept = loose
        others = []
    for sheets, own in books.values():
        unused.extend(own)
        for sheet in sheets:
            sheet.label = sheet.reference
            others.append(sheet)
    kept = [*kept, *_additions(kept, others, unused)]
    _report(faults, kept, unused)
    for path in paths:
        if any(f"{sheet.reference}#".startswith(f"{path.name}#") for sheet in kept):
            (files.read_bytes if path.suffix.lower() in WORKBOOKS else files.read_text)(path)
    return kept, main


def _one_of_each_name(sheets: list[Sheet], unused: Unused) -> list[Sheet]:
    """Keep one table of each name. Text comes before a workbook, from which it was likely saved."""
    kept: dict[str, Sheet] = {}
    for sheet in sheets:
        first = kept.setdefault(sheet.name, sheet)
        if first is sheet:
            continue
        is_input = roles.by_name(sheet.name) in roles.INPUTS
        if is_input and "#" not in sheet.reference and _cells(first) != _cells(sheet):
            raise InputError(
                f"{first.grid.name} and {sheet.label} have one name and differ. Keep one of them."
            )
        unused.add(sheet.label, f"{first.label} has the same name")
    return list(kept.values())


def _cells(sheet: Sheet) -> list[list[str]]:
    return [row.cells for row in sheet.grid.rows]


def _main_workbook(folder: Path, loose: list[Sheet], books: dict[Path, list[Sheet]]) -> Path | None:
    if any(sheet.role == roles.CATCH for sheet in loose):
        return None
    found = [path for path, sheets in books.items() if any(x.role in _CATCHES for x in sheets)]
    if len(found) > 1:
        raise InputError(f"{folder}: has {listed([path.name for path in found])}. Give one.")
    if not found and len(books) == 1 and not any(sheet.role in _CATCHES for sheet in loose):
        return next(iter(books))
    return found[0] if found else None


def _additions(kept: list[Sheet], others: list[Sheet], unused: Unused) -> list[Sheet]:
    """Return those of the ``others`` that are named as an input which the kept tables lack."""
    names = {sheet.name.lower() for sheet in kept}
    filled = {sheet.role for sheet in kept}
    for sheet in kept:
        if not sheet.fault():
            filled |= set(map(roles.by_name, sheet.lists or ()))
    copies = {x.place[0].name.partition("#")[0] for x in others if x.role == roles.CATCH}
    added = []
    for sheet in others:
        is_new = sheet.role not in filled - {roles.INDEX} and sheet.name.lower() not in names
        if sheet.place[0].name.partition("#")[0] in copies:
            unused.add(sheet.label, "in a file with another catch than the one that is read")
        elif sheet.role is None and (sheet.fault() or not (sheet.lists or sheet.is_by_year)):
            unused.add(sheet.label, "no table by year or age", Note)
        elif sheet.role is None:
            unused.add(sheet.label, "kept apart from the catch, and not named as an input")
        elif is_new:
            added.append(sheet)
        else:
            unused.add(sheet.label, "a table that is kept with the catch has this role or name")
    return added


def _report(faults: dict[Path, UnreadableFileError], kept: list[Sheet], unused: Unused) -> None:
    """Name each unreadable file as unused, or raise its error if the stock needs it."""
    told = roles.by_names([*(path.stem for path in faults), *(sheet.name for sheet in kept)])
    for (path, error), role in zip(faults.items(), told, strict=False):
        is_input = role in roles.INPUTS
        is_the_catch = role in _CATCHES and not any(sheet.role == role for sheet in kept)
        is_all = not any(sheet.role for sheet in kept) and path.suffix.lower() in WORKBOOKS
        if is_the_catch or is_all or (is_input and not isinstance(error, EmptyFileError)):
            raise error
        unused.add(path.name, error.cause.removeprefix("is "), Serious if is_input else Caution)
