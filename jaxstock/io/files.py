"""Read input files, however they were encoded, and remember what was read."""

import codecs
import hashlib
import re
from pathlib import Path

from jaxstock._base.text import nearest
from jaxstock.errors import InputError, Note

MAX_FILE_BYTES = 20_000_000
MAX_FILES = 500
MAX_LINES, MAX_LINE_LENGTH = 250_000, 100_000

_CONTROL = re.compile(r"[\x01-\x08\x0e-\x1f]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class InputFiles:
    """Reads files, and keeps the SHA-256 of each and notes on how it was read."""

    def __init__(self) -> None:
        self.hashes: dict[str, str] = {}
        self.notes: list[str] = []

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
        text, is_unicode = _decode(self.read_bytes(path))
        if text and text.count("\0") and not _CONTROL.search(text):
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError(
                f"{path}, line {line}: has a NUL character, as an export or a crash can leave. "
                "Check that nothing is lost there, and save it again as plain text."
            )
        if text is None or "\0" in text:
            raise InputError(f"{path}: is not a text file. Save it as text, or a table as CSV.")
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS ended files with Ctrl-Z
        if not text.strip():
            raise InputError(f"{path}: is empty. Check that it is the right file.")
        if text.count("\n") > MAX_LINES or max(map(len, text.split("\n"))) > MAX_LINE_LENGTH:
            raise InputError(
                f"{path}: is past the limit of {MAX_LINES:,} lines, or {MAX_LINE_LENGTH:,} "
                "characters in one. Check that it is the right file."
            )
        if not is_unicode and (word := re.search(r"\w{0,20}[\xa1-\u0200]+\w{0,20}", text)):
            line = text.count("\n", 0, word.start()) + 1
            self.notes.append(
                Note(
                    f"{path.name}: is not Unicode, so it is read as Western European text, with "
                    f"'{word[0]:.40}' on line {line}. If names look wrong, save it as UTF-8."
                )
            )
        return text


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


def _decode(content: bytes) -> tuple[str | None, bool]:
    """The text, and whether it is Unicode."""
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and content.count(0) > len(content) / 3:
        encodings = ["utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ("utf-8", "cp1252", "latin-1"):
        try:
            return content.decode(encoding), encoding.startswith("utf")
        except UnicodeDecodeError:
            continue
    return None, False


def _why_not_a_file(path: Path) -> str:
    if path.exists():
        return "is not a regular file. Give the path of one."
    close = nearest(path.name, (file.name for file in path.parent.glob("*") if file.is_file()))
    return f"no such file. Did you mean '{close}'?" if close else "no such file. Check the path."
