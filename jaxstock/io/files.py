"""Read input files, however they were encoded, and remember what was read."""

import hashlib
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from charset_normalizer import from_bytes

from jaxstock._base.text import nearest
from jaxstock.errors import InputError, Note

MAX_FILE_BYTES = 20_000_000
MAX_FILES = 500
MAX_LINES, MAX_LINE_LENGTH = 250_000, 100_000

# With every encoding allowed, short Norwegian, French and Spanish headings are misread.
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "cp932"]
_NOT_UNICODE = {"cp1252": "Western European", "cp932": "Japanese (Shift-JIS)"}
_NOT_TEXT = "is not a text file in a known encoding. Save it as UTF-8 text, or a table as CSV."
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x1f]")


class InputFiles:
    """Reads files, and keeps the SHA-256 of each and notes on how it was read."""

    def __init__(self) -> None:
        self.hashes: dict[str, str] = {}
        self.notes: list[str] = []
        self._not_unicode: dict[Path, str] = {}

    def read_bytes(self, path: Path) -> bytes:
        try:
            if not path.is_file():
                raise InputError(f"{path}: {_why_not_a_file(path)}")
            with path.open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)
        except InputError:
            raise
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(
                f"{path}: cannot be read ({cause}). Check its name and permissions."
            ) from None
        if len(content) > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: is over the limit of {MAX_FILE_BYTES // 10**6} MB. Check that it is the "
                "right file."
            )
        self.hashes[str(path)] = hashlib.sha256(content).hexdigest()
        return content

    def read_text(self, path: Path) -> str:
        """The file's text, with plain line ends."""
        readings = from_bytes(self.read_bytes(path), cp_isolation=_ENCODINGS, threshold=math.inf)
        # They are ranked by how much they look like prose, but valid UTF-8 is no accident.
        decoded = min(readings, key=lambda reading: reading.encoding != "utf_8", default=None)
        if decoded is None:
            raise InputError(f"{path}: {_NOT_TEXT}")
        text = str(decoded)
        if "\0" in text and not _CONTROL.search(text):
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError(
                f"{path}, line {line}: has a NUL character, as an export or a crash can leave. "
                "Check that nothing is lost there, and save it again as UTF-8 text."
            )
        if "\0" in text:
            raise InputError(f"{path}: {_NOT_TEXT}")
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS ended files with Ctrl-Z
        if not text.strip():
            raise InputError(f"{path}: is empty. Check that it is the right file.")
        if text.count("\n") > MAX_LINES or max(map(len, text.split("\n"))) > MAX_LINE_LENGTH:
            raise InputError(
                f"{path}: is past the limit of {MAX_LINES:,} lines, or {MAX_LINE_LENGTH:,} "
                "characters in one. Check that it is the right file."
            )
        script = _NOT_UNICODE.get(decoded.encoding)
        if script and (word := re.search(r"\w{0,20}[^\x00-\xa0]+\w{0,20}", text)):
            line = text.count("\n", 0, word.start()) + 1
            self._not_unicode[path] = f"is not Unicode, so it is read as {script} text"
            self.notes.append(
                Note(
                    f"{path.name}: {self._not_unicode[path]}, with '{word[0]:.40}' on line {line}. "
                    "If names look wrong, save it as UTF-8."
                )
            )
        return text

    @contextmanager
    def naming_encodings(self) -> Iterator[None]:
        """Add to an error about a file that is not Unicode that this may be its cause."""
        try:
            yield
        except InputError as error:
            for path, how in self._not_unicode.items():
                if path.name in str(error):
                    hint = f"{path.name} {how}: if that is wrong, save it as UTF-8."
                    raise InputError(f"{error.reason} {hint}", error.key) from None
            raise


def files_in(folder: Path) -> list[Path]:
    """Without hidden files, and the locks and backups of editors."""
    try:
        paths = sorted(path for path in folder.iterdir() if path.is_file())
    except (OSError, ValueError):
        return []
    if len(paths) > MAX_FILES:
        raise InputError(
            f"{folder}: is past the limit of {MAX_FILES} files. Give the stock a folder of its own."
        )
    return [path for path in paths if not re.search(r"^[.~]|~$|\.bak$", path.name.lower())]


def _why_not_a_file(path: Path) -> str:
    if path.exists():
        return "is not a regular file. Give the path of one."
    close = nearest(path.name, (file.name for file in path.parent.glob("*") if file.is_file()))
    return f"no such file. Did you mean '{close}'?" if close else "no such file. Check the path."
