"""`polynya inspect`: what was understood of each stack, and what else its first file holds."""

import json
import textwrap
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NoReturn

import typer

from ..base.errors import InputError
from ..io.files import file_name
from ..io.grouping import group
from ..io.inspection import Inspection, inspect_stack
from ..io.messages import listing
from ..io.read import Contents, describe
from .options import Fields
from .shared import progress_bar, say

_WIDTH, _MARGIN = 110, 14


def _settled(path: Any, reading: dict[str, Any]) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The keywords, with the first of each choice that a fill would ask for; and all of those choices."""
    contents = Contents([], None, [], [])
    with suppress(InputError):  # reading will report it
        contents = describe(
            path, **{key: reading[key] for key in ("variable", "decimal", "encoding", "select")}
        )
    choices = {"variable": contents.variables} if len(contents.variables) > 1 else {}
    if choices and not reading["variable"] and not contents.main:
        reading = reading | {"variable": contents.variables[0]}
    select = reading["select"] or {}
    # The first sheet with numbers is chosen unasked.
    unchosen = {dim: levels[0] for dim, levels in contents.levels.items() if dim != "sheet"}
    return reading | {"select": unchosen | select or None}, choices | contents.levels


def _text(title: str, found: Inspection, choices: dict[str, list[str]]) -> str:
    rows = list(found.rows().items())
    for name, values in choices.items():
        flag = "--variable" if name == "variable" else f"--select {name}="
        rows.append(("Choices", f"{flag} {listing(values)}".replace("= ", "=", 1)))
    rows += [("Note", note) for note in found.notes]
    if not found.missing:
        rows.append(("Note", "There is nothing to fill. If a value marks the gaps, give it with --nodata."))
    lines = [
        textwrap.fill(
            text, _WIDTH, initial_indent=f"  {heading}".ljust(_MARGIN), subsequent_indent=" " * _MARGIN
        )
        for heading, text in rows
    ]
    return "\n".join([title, *lines])


def inspect_files(fields: Fields) -> NoReturn:
    paths, records, texts = list(fields.paths().values()), [], []
    reading, choices = _settled(paths[0], fields.reading)
    with progress_bar() as report:
        stacks, failures = group(paths, fields.times, progress=report, any_size=True, **reading)
        for stack in stacks:
            files = list(dict.fromkeys(frame.name for frame in stack.frames))
            offered = choices if any(frame.path == paths[0] for frame in stack.frames) else {}
            found = inspect_stack(stack, progress=report)
            title = files[0] if len(files) == 1 else f"{files[0]} to {files[-1]} ({len(files):,} files)"
            records.append({"files": files, **asdict(found), "choices": offered})
            texts.append(_text(title, found, offered))
    for failure in failures:
        say(f"Error in {file_name(failure.path)}: {failure.error}", error=True)
        records.append({"files": [file_name(failure.path)], "error": failure.error})
    if fields.as_json:
        print(json.dumps(records, indent=2))
    elif texts:
        say("\n\n".join(texts))
    raise typer.Exit(0 if not failures else 1 if stacks else 2)
