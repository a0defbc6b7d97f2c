"""Where the results for fields go, and the checkpoint from which a killed `fill` resumes."""

import json
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import numpy as np

from ..base import store
from ..base.errors import InputError
from ..base.files import atomic, require_writable
from ..io.export import safe_name


def is_one_file(output: Path) -> bool:
    return bool(output.suffix) and not output.is_dir()


def name_in(folder: Path, source: Path, time: object, ending: str) -> Path:
    return folder / safe_name(source.stem + ("" if time is None else f"-{time}") + ending)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Could not create the folder {folder}: {error.strerror}. Choose another."
        ) from error


def require_targets(
    output: Path, targets: Sequence[Path], inputs: Iterable[Path], overwrite: bool, own: Collection[str] = ()
) -> None:
    """Check destinations before any work. `own` names the files that a killed run of this work wrote."""
    if not is_one_file(output):
        _make_folder(output)
    if twice := [target for target, count in Counter(targets).items() if count > 1]:
        raise InputError(f"Two inputs would both be written to {twice[0]}. Run them apart, or rename one.")
    sources = {path.resolve() for path in inputs}
    for target in targets:
        if target.resolve() in sources:
            raise InputError(f"{target} is an input. Choose another output.")
        require_writable(target, overwrite or target.name in own)


def _card(path: Path) -> store.Card | None:
    with suppress(OSError, ValueError, KeyError, BadZipFile), ZipFile(path) as archive:
        return None if archive.testzip() else json.loads(archive.read("card.json"))
    return None


class Checkpoint:
    """A folder with a file for each finished task. Its key covers all that decides the task's result.

    The files are `.npz`, which unlike the container of fits can be written and read an array at a time.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _path(self, key: str, state: str = "done") -> Path:
        return self.folder / f"{key}.{state}"

    @contextmanager
    def arrays(self, key: str) -> Iterator[store.Arrays]:
        """Each is read when it is asked for."""
        with np.load(self._path(key)) as arrays:
            yield arrays

    def finished(self, key: str) -> store.Card | None:
        """None for a task that has yet to run, or whose file is damaged."""
        return _card(self._path(key))

    def claimed(self) -> set[str]:
        """The names of the outputs that were written, or were about to be."""
        cards = map(_card, (*self.folder.glob("*.done"), *self.folder.glob("*.writing")))
        return {name for card in cards if card for name in card["outputs"]}

    def keep_only(self, keys: Collection[str]) -> None:
        """Other work no longer counts as finished, for this run may replace its outputs."""
        for path in list(self.folder.glob("*.done")):
            if path.stem not in keys:
                path.replace(self._path(path.stem, "writing"))

    def add(self, key: str, card: store.Card, arrays: store.Arrays, files: dict[Path, bytes]) -> None:
        """`files` are claimed first, so that a kill between two of them does not block the next run."""
        _make_folder(self.folder)
        with atomic(claim := self._path(key, "writing")) as scratch, scratch.open("w+b") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
            with ZipFile(file, "a") as archive:
                archive.writestr("card.json", json.dumps(card | {"outputs": [path.name for path in files]}))
        for path, content in files.items():
            store.write(staged := self.staging(path), content, overwrite=True)
            self.deliver(staged, path)
        claim.replace(self._path(key))

    def staging(self, target: Path) -> Path:
        """Outputs are written here, so that a kill leaves no scraps among the results."""
        return self.folder / f"output.staged{target.suffix}"

    @staticmethod
    def deliver(staged: Path, target: Path) -> None:
        try:
            staged.replace(target)
        except OSError as error:
            raise InputError(
                f"Could not write {target}: {error.strerror}. Close it, and run again."
            ) from error

    def remove(self) -> None:
        for pattern in ("*.done", "*.writing", "output.staged*", ".*.partial"):
            for path in self.folder.glob(pattern):
                path.unlink()
        with suppress(OSError):
            self.folder.rmdir()
