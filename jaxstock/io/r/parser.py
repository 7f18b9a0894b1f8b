"""Parse R's serialisation with the rdata library, which runs nothing in it.

The library stops at parts of the format that fitted models hold: some byte code, raw vectors and
references to packages. None of those is data, so they are passed over.
"""

import bz2
import gzip
import io
import lzma
import re
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._parser import Parser
from rdata.parser._xdr import ParserXDR

MAX_BYTES = 200_000_000
"""The limit on a file once it is decompressed."""
_MAX_DEPTH = 20_000  # R nests a list of pairs once for each element, and rdata follows it
_MAX_SEQUENCE = 1_000_000  # a longer one takes a few bytes in a file, and is no stock's data
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_HEADER = re.compile(rb"(?P<workspace>RD[XA][23]\r?\n)?(?P<format>[XA])\r?\n")

# R's codes for types.
_LIST, _CALL, _BYTE_CODE, _WEAK_REFERENCE, _RAW = 2, 6, 21, 23, 24
_LIST_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _REPEAT, _FIRST_OF_REPEATS = 239, 240, 243, 244
_PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 247, 248, 250, 252
_HAS_ATTRIBUTES = 1 << 9


class FormatError(Exception):
    """The bytes are not a whole R file. Its text follows the file's name."""


def parse(content: bytes) -> tuple[RObject, bool]:
    """Return what a file holds, and whether it is a workspace of named objects."""
    limit = sys.getrecursionlimit()
    try:
        sys.setrecursionlimit(max(limit, _MAX_DEPTH))
        with warnings.catch_warnings(action="ignore"):
            return _parse(content)
    except FormatError:
        raise
    except Exception:  # rdata has no error of its own, and raises whatever the bytes lead to
        raise FormatError("is damaged or cut short") from None
    finally:
        sys.setrecursionlimit(limit)


def _parse(content: bytes) -> tuple[RObject, bool]:
    for magic, opener in _OPENERS.items():
        if content.startswith(magic):
            content = opener(io.BytesIO(content)).read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise FormatError(f"holds more than the limit of {MAX_BYTES // 10**6} MB")
    if not (header := _HEADER.match(content)):
        raise FormatError("is not a file that R's save or saveRDS writes by default")
    parser = (_Binary if header["format"] == b"X" else _Text)(
        memoryview(content)[header.end() :],
        expand_altrep=True,
        altrep_constructor_dict={
            **DEFAULT_ALTREP_MAP,
            b"compact_intseq": _sequence,
            b"compact_realseq": _sequence,
            b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
        },
    )
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed.object, bool(header["workspace"])


def _opaque() -> RObject:
    """Return what stands for an object that is passed over."""
    return RObject(RObjectInfo(RObjectType.ANY, False, False, False, 0, 0), None, None)


def _sequence(state: RObject) -> tuple[RObjectInfo, NDArray | None]:
    """Expand a sequence such as ``6:1``, of which rdata's own function drops the last values."""
    count, start, step = state.value
    if count > _MAX_SEQUENCE:
        return _opaque().info, None
    numbers = start + step * np.arange(count)
    return RObjectInfo(RObjectType.REAL, False, False, False, 0, 0), numbers


class _PassingOver(Parser):
    """Reads past the types that rdata does not parse."""

    _unread: int | None = None

    def parse_int(self) -> int:
        number, self._unread = self._unread, None
        return super().parse_int() if number is None else number

    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        flags = self.parse_int()
        kind = flags & 0xFF
        if kind == _BYTE_CODE:
            self.parse_int()  # the number of repeated expressions
            self._pass_byte_code(references)
        elif kind == _RAW:
            self._pass_bytes(self.parse_int())
        elif kind in (_PERSISTENT, _PACKAGE):
            self.parse_int()
            for _ in range(self.parse_int()):
                self.parse_R_object(references)
            references.append(_opaque())
        elif kind == _WEAK_REFERENCE:
            references.append(_opaque())
        elif kind not in (_BASE_NAMESPACE, _UNBOUND):
            self._unread = flags
            return super().parse_R_object(references)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return _opaque()

    def expand_altrep_to_object(self, info: RObject, state: RObject) -> tuple[RObjectInfo, Any]:
        """Pass over a vector that only its own package can expand."""
        try:
            return super().expand_altrep_to_object(info, state)
        except (KeyError, TypeError):
            return _opaque().info, None

    def _pass_bytes(self, count: int) -> None:
        self.parse_string(count)

    def _pass_byte_code(self, references: list[RObject]) -> None:
        self.parse_R_object(references)  # the instructions, which its constants follow
        for _ in range(self.parse_int()):
            if (kind := self.parse_int()) == _BYTE_CODE:
                self._pass_byte_code(references)
            else:
                self._pass_expression(kind, references)

    def _pass_expression(self, kind: int, references: list[RObject]) -> None:
        if kind == _FIRST_OF_REPEATS:
            self.parse_int()
            kind = self.parse_int()
        if kind == _REPEAT:
            self.parse_int()
        elif kind in (_LIST, _CALL, _LIST_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES):
            if kind not in (_LIST, _CALL):
                self.parse_R_object(references)
            self.parse_R_object(references)  # the tag, which the head and the tail follow
            self._pass_expression(self.parse_int(), references)
            self._pass_expression(self.parse_int(), references)
        else:
            self.parse_R_object(references)


class _Binary(_PassingOver, ParserXDR):
    """The parser of R's usual format."""


class _Text(_PassingOver, ParserASCII):
    """The parser of files that were saved with ``ascii = TRUE``."""

    def _pass_bytes(self, count: int) -> None:
        for _ in range(count):
            self._readline()
