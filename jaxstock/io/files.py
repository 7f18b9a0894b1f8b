"""Read input files, however they were encoded, and remember what was read."""

import hashlib
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from charset_normalizer import from_bytes

from jaxstock._base.text import listed, nearest
from jaxstock.errors import InputError, Message, Note

MAX_FILE_BYTES = 20_000_000
MAX_FILES = 500
MAX_LINES, MAX_LINE_LENGTH = 250_000, 100_000

# With every encoding allowed, short Norwegian, French and Spanish headings are misread.
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "cp932"]
_NOT_UNICODE = {"cp1252": "Western European", "cp932": "Japanese (Shift-JIS)"}
_CHECK_THE_FILE = "Check that it is the right file."
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x1f]")


class UnreadableFileError(InputError):
    """A file's bytes cannot be turned into text or cells.

    Attributes:
        cause: Why not, in words that follow the file's name.
    """

    def __init__(self, path: Path | str, cause: str, remedy: str, line: int | None = None) -> None:
        place = f"{path}, line {line}" if line else path
        super().__init__(f"{place}: {cause}. {remedy}")
        self.cause = f"line {line}: {cause}" if line else cause


class EmptyFileError(UnreadableFileError):
    """A file or a workbook holds nothing."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "is empty", _CHECK_THE_FILE)


class InputFiles:
    """Reads files, and keeps the SHA-256 of each and notes on how it was read."""

    def __init__(self) -> None:
        self.hashes: dict[str, str] = {}
        self.notes: list[Message] = []
        self._not_unicode: dict[Path, str] = {}

    def read_bytes(self, path: Path) -> bytes:
        """Return the file's content, and record its hash."""
        try:
            if not path.is_file():
                raise _not_a_file(path)
            with path.open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)
        except InputError:
            raise
        except (OSError, ValueError) as error:
            cause = f"cannot be read ({getattr(error, 'strerror', error)})"
            raise UnreadableFileError(path, cause, "Check its name and permissions.") from None
        if len(content) > MAX_FILE_BYTES:
            cause = f"is over the limit of {MAX_FILE_BYTES // 10**6} MB"
            raise UnreadableFileError(path, cause, _CHECK_THE_FILE)
        self.hashes[str(path)] = hashlib.sha256(content).hexdigest()
        return content

    def read_text(self, path: Path) -> str:
        """Return the file's text, with plain line ends."""
        readings = from_bytes(self.read_bytes(path), cp_isolation=_ENCODINGS, threshold=math.inf)
        # They are ranked by how much they look like prose, but valid UTF-8 is no accident.
        decoded = min(readings, key=lambda reading: reading.encoding != "utf_8", default=None)
        if decoded is None:
            raise _not_text(path)
        text = _plain_text(str(decoded), path)
        script = _NOT_UNICODE.get(decoded.encoding)
        if script and (word := re.search(r"\w{0,20}[^\x00-\xa0]+\w{0,20}", text)):
            line = text.count("\n", 0, word.start()) + 1
            self._not_unicode[path] = f"is not Unicode, so it is read as {script} text"
            note = (
                f"{self._not_unicode[path]}, with '{word[0]:.40}' on line {line}. If names look "
                "wrong, save it as UTF-8."
            )
            self.notes.append(Note(note, "not-unicode", path.name))
        return text

    @contextmanager
    def naming_encodings(self) -> Iterator[None]:
        """Add to an error in the data that a file which is not Unicode may be its cause."""
        try:
            yield
        except InputError as error:
            is_of_data = not error.key or error.key[0] in ("stock", "index")
            if not (is_of_data and self._not_unicode):
                raise
            files = listed([f"{path.name} {how}" for path, how in self._not_unicode.items()], 3)
            hint = f"{files}: if that is wrong, save it as UTF-8."
            gap = "\n\n" if "\n" in error.reason else " "  # to keep it out of lines to be copied
            raise InputError(f"{error.reason}{gap}{hint}", error.key) from None


def _plain_text(text: str, path: Path) -> str:
    """Return decoded text with plain line ends, or refuse it if it is binary, empty or huge."""
    if "\0" in text and not _CONTROL.search(text):
        raise UnreadableFileError(
            path,
            "has a NUL character, as an export or a crash can leave",
            "Check that nothing is lost there, and save it again as UTF-8 text.",
            line=text.count("\n", 0, text.index("\0")) + 1,
        )
    if "\0" in text:
        raise _not_text(path)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS ended files with Ctrl-Z
    if not text.strip():
        raise EmptyFileError(path)
    if text.count("\n") > MAX_LINES or max(map(len, text.split("\n"))) > MAX_LINE_LENGTH:
        cause = (
            f"is past the limit of {MAX_LINES:,} lines, or {MAX_LINE_LENGTH:,} characters in one"
        )
        raise UnreadableFileError(path, cause, _CHECK_THE_FILE)
    return text


def files_in(folder: Path) -> list[Path]:
    """List a folder's files, without hidden ones and the locks and backups of editors."""
    try:
        paths = sorted(path for path in folder.iterdir() if path.is_file())
    except (OSError, ValueError):
        return []
    if len(paths) > MAX_FILES:
        raise InputError(
            f"{folder}: is past the limit of {MAX_FILES} files. Give the stock a folder of its own."
        )
    return [path for path in paths if not re.search(r"^[.~]|~$|\.bak$", path.name.lower())]


def _not_text(path: Path) -> UnreadableFileError:
    remedy = "Save it as UTF-8 text, or a table as CSV."
    return UnreadableFileError(path, "is not a text file in a known encoding", remedy)


def _not_a_file(path: Path) -> UnreadableFileError:
    if path.exists():
        return UnreadableFileError(path, "is not a regular file", "Give the path of one.")
    close = nearest(path.name, (file.name for file in path.parent.glob("*") if file.is_file()))
    remedy = f"Did you mean '{close}'?" if close else "Check the path."
    return UnreadableFileError(path, "no such file", remedy)
