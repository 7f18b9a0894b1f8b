"""Write the reference of settings from their classes: ``python -m docs.generate``."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from jaxstock._base.options import Options
from jaxstock.assessment.assessment import TABLES

PAGE = Path(__file__).with_name("settings.md")
INTRODUCTION = """# Settings

Every key of the [assessment file](assessment-file.md). In Python they are the arguments of the
class named under each heading. `python -m docs.generate` writes this page from those classes.
"""


def page() -> str:
    sections, seen = [INTRODUCTION], {kind for _, kind in TABLES}
    for heading, kind in TABLES:
        sections.append(f"## {heading}\n\n`{kind.__name__}`: {_table(kind)}")
        for key, part in _parts(kind, seen):
            sections.append(f"### `{key}`\n\n{_table(part)}")
    return "\n".join(sections)


def _table(kind: type[Options]) -> str:
    summary = _text((kind.__doc__ or "").split("\n\n")[0])
    rows = [
        f"| `{key}` | {_meaning(field)} | {_default(field)} |\n"
        for key, field in kind.model_fields.items()
        if key != "indices"
    ]
    return f"{summary}\n\n| Key | Meaning | Default |\n|---|---|---|\n{''.join(rows)}"


def _parts(kind: type[Options], seen: set[type]) -> Iterator[tuple[str, type[Options]]]:
    for key, field in kind.model_fields.items():
        for part in _within(field.annotation):
            if isinstance(part, type) and issubclass(part, Options) and part not in seen:
                seen.add(part)
                yield key, part
                yield from _parts(part, seen)


def _within(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _within(argument)


def _meaning(field: FieldInfo) -> str:
    meaning = _text(field.description or "")
    literals = [part for part in _within(field.annotation) if get_origin(part) is Literal]
    choices = [f"`{json.dumps(word)}`" for part in literals for word in get_args(part)]
    if any(choice not in meaning for choice in choices):
        meaning += f" {'One of ' * (len(choices) > 1)}{', '.join(choices)}."
    return meaning.strip()


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return (
        ""
        if value in (None, (), {}, "")
        else f"`{json.dumps(value, default=lambda x: x.model_dump(exclude_none=True))}`"
    )


def _text(docstring: str) -> str:
    return re.sub(r"\s+", " ", docstring).replace("``", "`").replace("|", "\\|")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
