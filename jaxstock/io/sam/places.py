"""Find the data of a ``model.cfg``, and the ``model.cfg`` of a folder."""

from collections.abc import Iterator
from pathlib import Path

from jaxstock._base.text import listed
from jaxstock.errors import InputError
from jaxstock.io import taf
from jaxstock.io.files import InputFiles
from jaxstock.io.folders.unused import folders_in
from jaxstock.io.lowestoft import folder as lowestoft
from jaxstock.io.sam.entries import recognise, rows_of


def data_folder(configuration: Path) -> Path:
    """Its own folder, or the nearest in which TAF or stockassessment.org would keep the data."""
    for places in _data_places(configuration.parent):
        found = [place for place in places if has_lowestoft_catch(place)]
        if len(found) > 1:
            raise InputError(
                f"{configuration}: {listed([str(place) for place in found])} could each hold its "
                "data. Copy it into the one that it was written for, and give that copy."
            )
        if found:
            return found[0]
    raise InputError(
        f"{configuration}: is SAM's configuration, but there are no data beside it, or in a folder "
        "such as data or boot/data. Put cn.dat, survey.dat and the other Lowestoft files in its "
        "folder."
    )


def configurations_in(root: Path) -> list[Path]:
    """Those in the folder, and wherever TAF would keep one. Of copies, only the first."""
    data = [root / name for name in taf.DATA_FOLDERS]
    places = [root, *(root / name for name in taf.SETTINGS_FOLDERS), *data]
    places += [inner for place in data for inner in folders_in(place)]
    found: dict[str, Path] = {}
    for path in (path for place in places for path in sorted(place.glob("*.[cC][fF][gG]"))):
        try:
            text = InputFiles().read_text(path)
        except InputError:
            continue  # other programs' files have this ending too
        if recognise(text):
            found.setdefault(str([words for _, words in rows_of(text)]), path)
    return list(found.values())


def finds_data(configuration: Path) -> bool:
    try:
        data_folder(configuration)
    except InputError:
        return False
    return True


def has_lowestoft_catch(place: Path) -> bool:
    texts = dict(lowestoft.texts_in(place))
    return lowestoft.has_catch(
        [x for x, text in texts.items() if lowestoft.is_table(x, text)], texts
    )


def _data_places(start: Path) -> Iterator[list[Path]]:
    """In order of preference. Those that come together are equally likely."""
    yield [start]
    for root in taf.possible_roots(start):
        yield from ([root / name] for name in taf.DATA_FOLDERS)
        yield from (folders_in(root / name) for name in taf.DATA_FOLDERS)
        yield [root]
