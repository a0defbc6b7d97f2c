"""A visitor's open files, in sets that are each read as one field. Only the visitor closes a file."""

import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import PurePath
from typing import Any, TypeVar

import xarray as xr

from polynya.core.base.errors import InputError
from polynya.core.filling.files.records import span
from polynya.core.io.grouping import one_stack
from polynya.core.io.limits import MAX_SERIES_CELLS, require_size
from polynya.core.io.messages import listing
from polynya.core.io.read import Upload
from polynya.core.io.stacks import Failure, Stack

from ..runtime.visitor import remembered

Value = TypeVar("Value")
Uploads = tuple[Upload, ...]

EXAMPLE = 0  # the number of no set

_HELD_CELLS = 2_000_000  # a longer stack stays in its files, and is read as it is looked at
_LARGE_FILES = 20_000_000

# Reading takes several times a file's size, so large files take turns.
_turn = threading.RLock()


def in_turn(uploads: Uploads, work: Callable[[], Value]) -> Value:
    with _turn if sum(len(file.content) for file in uploads) > _LARGE_FILES else nullcontext():
        return work()


def fingerprint(uploads: Iterable[Upload], reading: dict[str, Any]) -> Hashable:
    """Of the files' names and contents, and of how they are read. It holds on to no file."""
    options = {name: hash(value) if isinstance(value, Upload) else value for name, value in reading.items()}
    return tuple(map(hash, uploads)), str(options)


@dataclass(frozen=True, eq=False)
class OpenField:
    """The set `number`, read with the arguments `reading`. `skipped` has the errors of files left out."""

    number: int
    uploads: Uploads
    reading: dict[str, Any]
    stack: Stack
    skipped: Sequence[str] = ()

    @classmethod
    def of(cls, number: int, uploads: Uploads, reading: dict[str, Any]) -> "OpenField":
        failures: list[Failure] = []
        stack = in_turn(uploads, partial(one_stack, uploads, failures=failures, **reading))
        require_size("The stack", stack.inside.shape[0], stack.inside.shape[1], len(stack), MAX_SERIES_CELLS)
        return cls(number, uploads, reading, stack, list(dict.fromkeys(one.error for one in failures)))

    @property
    def key(self) -> Hashable:
        return fingerprint(self.uploads, self.reading)

    @property
    def is_example(self) -> bool:
        return self.number == EXAMPLE

    @property
    def has_values(self) -> bool:
        return any(frame.observed for frame in self.stack.frames)

    @property
    def files(self) -> list[str]:
        """The names of those that could be read, in order of time."""
        return list(dict.fromkeys(frame.name for frame in self.stack.frames))

    @property
    def labels(self) -> list[str]:
        return [frame.label or frame.name for frame in self.stack.frames]

    def times_in(self, uploads: Iterable[Upload]) -> set[str]:
        own = set(uploads)
        return {str(one.time) for one in self.stack.frames if one.path in own and one.time is not None}

    def read(self, indices: int | Sequence[int]) -> xr.DataArray:
        if len(self.stack) * self.stack.inside.size > _HELD_CELLS:
            return in_turn(self.uploads, partial(self.stack.read, indices))
        whole = remembered("own stack", self.key, self.stack.read)
        return whole[indices if isinstance(indices, int) else list(indices)]

    def image(self, frame: int) -> xr.DataArray:
        return remembered("own image", (self.key, frame), partial(self.read, frame))


@dataclass(eq=False)
class FileSet:
    """`opened` is its last reading that worked, and `news` tells what the last upload did to it."""

    number: int
    uploads: Uploads
    opened: OpenField | None = None
    news: str = ""
    joins: "FileSet | None" = None  # the set that was in view when it came, until that has been tried
    replaced: "FileSet | None" = None  # the files whose dates newer ones took

    @property
    def title(self) -> str:
        return span(sorted(file.name for file in self.uploads))


def _named_apart(uploads: Iterable[Upload]) -> Uploads:
    """As a browser names its downloads, so that a script can tell them apart."""
    named: dict[str, Upload] = {}
    for file in dict.fromkeys(uploads):
        name, path, count = file.name, PurePath(file.name), 1
        while name in named:
            name = f"{path.stem} ({(count := count + 1)}){path.suffix}"
        named[name] = replace(file, name=name)
    return tuple(named.values())


def _extended(opened: OpenField, kept: Uploads, new: Uploads) -> OpenField | None:
    """If the `new` files hold further dates of the same field."""
    with suppress(InputError):
        uploads = _named_apart(kept + new)
        if (joined := OpenField.of(opened.number, uploads, opened.reading)).times_in(uploads[len(kept) :]):
            return joined
    return None


def _outdated(opened: OpenField, uploads: Uploads, new: Uploads) -> Uploads:
    """The files for all of whose dates the `new` ones have values."""
    try:
        other = OpenField.of(opened.number, new, opened.reading)
    except InputError:
        return ()
    times = {str(frame.time) for frame in other.stack.frames if frame.observed}
    # A name such as sst_2003.tif gives no date when it is read alone.
    names = {frame.name for frame in other.stack.frames if frame.observed and frame.time is None}
    return tuple(file for file in uploads if file.name in names or set() < opened.times_in([file]) <= times)


@dataclass(eq=False)
class FileSets:
    """All tabs of a browser share them. `moved` leads from a set's number to that of the one it joined."""

    sets: dict[int, FileSet] = field(default_factory=dict)  # the last in view comes last
    moved: dict[int, int] = field(default_factory=dict)
    count: int = 0
    lock: Any = field(default_factory=threading.RLock)

    def find(self, number: int) -> FileSet | None:
        while number in self.moved:
            number = self.moved[number]
        return self.sets.get(number)

    def latest(self) -> FileSet | None:
        """The last in view that could be read."""
        return next((one for one in reversed(list(self.sets.values())) if one.opened), None)

    def viewed(self, one: FileSet) -> None:
        with self.lock:
            if self.sets.pop(one.number, None):
                self.sets[one.number] = one

    def add(self, uploads: Iterable[Upload], joins: FileSet | None = None) -> FileSet:
        """Nothing is read yet, so no interruption can lose the files."""
        new = _named_apart(uploads)
        with self.lock:
            if known := next((one for one in self.sets.values() if set(new) <= set(one.uploads)), None):
                return known
            self.count += 1
            self.sets[self.count] = FileSet(self.count, new, joins=joins)
            return self.sets[self.count]

    def settle(self, new: FileSet) -> FileSet:
        """Join a `new` set to the one that was in view, if it continues or corrects that."""
        with self.lock:
            if (old := new.joins) and old.number in self.sets and not self._join(new, old):
                new.news = f"{old.title} is still open: choose it in the sidebar."
            new.joins = None
            return self.find(new.number) or new

    def restore(self, one: FileSet) -> None:
        """Swap the files that were replaced with those that replaced them."""
        with self.lock:
            if one.replaced and one.replaced.number in self.sets:
                self._join(one.replaced, one)

    def _join(self, new: FileSet, old: FileSet) -> bool:
        assert old.opened
        fresh, outdated = tuple(file for file in new.uploads if file not in old.uploads), Uploads()
        if not (joined := _extended(old.opened, old.uploads, fresh)):
            outdated = _outdated(old.opened, old.uploads, fresh)
            kept = tuple(file for file in old.uploads if file not in outdated)
            if not (outdated and kept and (joined := _extended(old.opened, kept, fresh))):
                return False
        del self.sets[new.number]
        self.moved[new.number] = old.number
        old.uploads, old.opened = joined.uploads, joined
        old.replaced = self.add(outdated) if outdated else None
        names = listing([file.name for file in joined.uploads[-len(fresh) :]], 3)
        old.news = (
            f"{names} replaced the earlier {old.replaced.title}, which stays open by itself."
            if old.replaced
            else f"{names} joined the stack, which now has {len(joined.stack)} dates."
        )
        return True

    def close(self, one: FileSet, file: Upload | None = None) -> None:
        """One `file` of the set, or all."""
        with self.lock:
            one.uploads = tuple(other for other in one.uploads if file and other != file)
            one.news, one.replaced = "", None
            if not one.uploads:
                one.opened = None
                self.sets.pop(one.number, None)
