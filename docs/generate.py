"""Write the references of settings and commands from the source: ``python -m docs.generate``."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from typer.main import get_command

from jaxstock._base.options import Options
from jaxstock.assessment.assessment import TABLES
from jaxstock.cli import app
from jaxstock.models.model import Model

FOLDER = Path(__file__).parent
SETTINGS_INTRODUCTION = """# Settings

These are the keys of the [assessment file](own-data.md#the-assessment-file). In Python they are the
arguments of the class that is named under each heading. A key that several tables share is
described once. `python -m docs.generate` writes this page from the classes.
"""
COMMANDS_INTRODUCTION = """# Command line

`jaxstock COMMAND --help` prints the same information, and `python -m docs.generate` writes this
page from it. [Runs and results](results.md) explains `--set` and the files that a run writes.

INPUT is an assessment file, a folder that holds `assessment.toml`, [your own tables](own-data.md),
[another program's files](other-programs.md), or the name of an
[example](index.md#assess-your-own-stock). Your own file or folder comes before an example of the
same name.

The exit status is 0 when the command is done, 1 if a fit did not converge, and 2 for bad input, a
full disk or too little memory. Progress and warnings go to standard error.
"""


def pages() -> dict[Path, str]:
    """Return the text of each generated page."""
    return {FOLDER / "settings.md": settings_page(), FOLDER / "command-line.md": commands_page()}


def settings_page() -> str:
    """Return a section for each table of the assessment file, and for each table inside one."""
    sections = [SETTINGS_INTRODUCTION]
    seen = {kind for _, kind in TABLES}
    described: dict[str, str] = {}
    for heading, kind in TABLES:
        table = _settings_table(kind, heading, described)
        sections.append(f"## {heading}\n\n`{kind.__name__}`: {table}")
        for key, part in _parts(kind, seen):
            # A part's heading names its table too, since several parts have the same key.
            title = f"`{key}` in {heading}"
            sections.append(f"### {title}\n\n{_settings_table(part, title, described)}")
    return "\n".join(sections)


def _settings_table(kind: type[Options], heading: str, described: dict[str, str]) -> str:
    """Return a class's summary and keys.

    Args:
        described: The heading under which each row has already been printed. Such a row is only
            referred to, and new rows are added.
    """
    rows = []
    shared: dict[str, list[str]] = {}
    for key, field in kind.model_fields.items():
        if _is_given_elsewhere(key, field):
            continue
        if key == "errors" and issubclass(kind, Model) and not _can_be_correlated(kind):
            continue
        row = f"| `{key}` | {_meaning(field)} | {_default(field)} |\n"
        if row in described and not field.is_required():
            shared.setdefault(described[row], []).append(f"`{key}`")
        else:
            rows.append(row)
            described.setdefault(row, heading)
    paragraphs = [_text((kind.__doc__ or "").split("\n\n")[0]) + "\n"]
    if rows:
        paragraphs.append(f"| Key | Meaning | Default |\n|---|---|---|\n{''.join(rows)}")
    for other, keys in shared.items():
        paragraphs.append(_reference(other, keys))
    return "\n".join(paragraphs)


def _is_given_elsewhere(key: str, field: FieldInfo) -> bool:
    """A stock's indices and fleets, and a forecast's declared points, have tables of their own."""
    return bool(field.exclude) or (key in ("indices", "fleets") and not field.description)


def _can_be_correlated(model: type[Model]) -> bool:
    """Every model inherits the key ``errors``, which needs an objective and no states."""
    return model.model_construct().supports_robust and not model.has_process


def _reference(heading: str, names: list[str]) -> str:
    return f"It accepts {', '.join(names)}, as described under [{heading}](#{anchor(heading)}).\n"


def anchor(heading: str) -> str:
    """Return the name by which a link finds a heading."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def _parts(kind: type[Options], seen: set[type]) -> Iterator[tuple[str, type[Options]]]:
    for key, field in kind.model_fields.items():
        if _is_given_elsewhere(key, field):
            continue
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


def commands_page() -> str:
    """Return a section for each command. A flag that several share is described once."""
    sections = [COMMANDS_INTRODUCTION]
    described: dict[str, str] = {}
    for name, command in get_command(app).commands.items():
        arguments = [x.metavar for x in command.params if x.param_type_name == "argument"]
        rows = []
        shared: dict[str, list[str]] = {}
        for option in (x for x in command.params if x.param_type_name == "option"):
            row = f"| {_flag(option)} | {_flag_meaning(option)} |\n"
            if row in described:
                shared.setdefault(described[row], []).append(f"`{option.opts[0]}`")
            else:
                rows.append(row)
                described[row] = name
        summary = _text(command.help.split("\n\n")[0])
        sections.append(f"## {name}\n\n    jaxstock {name} {' '.join(arguments)}\n\n{summary}\n")
        if rows:
            sections.append(f"| Flag | Meaning |\n|---|---|\n{''.join(rows)}")
        for other, flags in shared.items():
            sections.append(_reference(other, flags))
    return "\n".join(sections)


def _flag(option: Any) -> str:
    if option.is_flag:
        return ", ".join(f"`{name}`" for name in option.opts + option.secondary_opts)
    return f"`{option.opts[0]} {option.metavar}`"


def _flag_meaning(option: Any) -> str:
    meaning = re.sub(r"\[default: (.*)\]", r"The default is \1.", _text(option.help))
    if option.default is None or option.is_flag:
        return meaning
    return f"{meaning} The default is {option.default}."


def _text(docstring: str) -> str:
    return re.sub(r"\s+", " ", docstring).replace("``", "`").replace("|", "\\|")


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
