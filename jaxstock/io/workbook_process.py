"""Turn the workbook on standard input into JSON on standard output.

This runs as a process of its own. The decoder allocates whatever size a file claims, and a failed
allocation would end the caller with no message.
"""

import contextlib
import io
import json
import sys
from typing import Any

MAX_MEMORY = 1_500_000_000
MAX_CELLS = 2_000_000
TOO_LARGE = 3


def _plain(cell: Any) -> str | float:
    return cell if type(cell) in (int, float) else str(cell).strip()


def main() -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has the limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets, n_cells = {}, 0
    for about in book.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = book.get_sheet_by_name(about.name)
        if (n_cells := n_cells + sheet.height * sheet.width) > MAX_CELLS:
            sys.exit(TOO_LARGE)
        if sheet.start:
            rows = ([_plain(cell) for cell in row] for row in sheet.to_python())
            sheets[about.name] = list(enumerate(rows, sheet.start[0] + 1))
    json.dump(sheets, sys.stdout)


if __name__ == "__main__":
    main()
