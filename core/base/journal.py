"""An append-only record of finished work, from which a killed run resumes."""

import json
from pathlib import Path
from typing import Any

from .errors import InputError
from .files import atomic

FORMAT = 1
LATER_FORMATS = {"record": 3}  # by kind


def _format(header: dict[str, Any]) -> int:
    return LATER_FORMATS.get(str(header.get("kind")), FORMAT)


def read_journal(path: Path) -> tuple[dict[str, Any], list[Any]]:
    """The header and the entries. A last line that a kill cut short is left out."""
    try:
        header, *entries = (json.loads(line) for line in path.read_text(encoding="utf-8").split("\n")[:-1])
        newer = header["format"] > _format(header)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is not a Polynya results file, or is damaged. Choose another path."
        ) from error
    if newer:
        raise InputError(f"{path} has format {header['format']}, from a newer Polynya. Upgrade to open it.")
    return header, entries


def _line(entry: Any) -> str:
    return json.dumps(entry, separators=(",", ":")) + "\n"


def write_journal(path: Path, header: dict[str, Any], entries: list[Any]) -> None:
    header = {**header, "format": _format(header)}
    with atomic(path) as scratch:
        scratch.write_text("".join(map(_line, [header, *entries])), encoding="utf-8")


class Journal:
    """JSON lines: a header that identifies the work, then one entry for each finished piece."""

    def __init__(self, path: Path | None, header: dict[str, Any]) -> None:
        self.path = path
        self.entries: list[Any] = []
        if path is None:
            return
        if path.exists():
            found, self.entries = read_journal(path)
            wanted = json.loads(_line(header))
            if differing := [key for key, value in wanted.items() if found.get(key) != value]:
                raise InputError(
                    f"{path} holds other work: it differs in {', '.join(differing)}. Choose another path."
                )
        write_journal(path, header, self.entries)

    def add(self, entry: Any) -> None:
        self.entries.append(entry)
        if self.path is not None:
            with self.path.open("a", encoding="utf-8") as file:
                file.write(_line(entry))
