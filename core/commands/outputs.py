"""Where the results for fields go, and the checkpoint from which a killed `fill` resumes."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from ..base import store
from ..base.errors import InputError
from ..base.files import require_writable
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


class Checkpoint:
    """A folder with a file for each finished task. Its key covers all that decides the task's result."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _path(self, key: str, state: str = "done") -> Path:
        return self.folder / f"{key}.{state}"

    def load(self, key: str) -> tuple[store.Card, store.Arrays]:
        return store.unpack(self._path(key))

    def finished(self, key: str) -> store.Card | None:
        """None for a task that has yet to run, or whose file is damaged."""
        with suppress(InputError):
            return self.load(key)[0]
        return None

    def claimed(self) -> set[str]:
        """The names of the outputs that were written, or were about to be."""
        names = set()
        for path in (*self.folder.glob("*.done"), *self.folder.glob("*.writing")):
            with suppress(InputError):
                names |= set(store.unpack(path)[0]["outputs"])
        return names

    def keep_only(self, keys: Collection[str]) -> None:
        """Other work no longer counts as finished, for this run may replace its outputs."""
        for path in list(self.folder.glob("*.done")):
            if path.stem not in keys:
                path.replace(self._path(path.stem, "writing"))

    def add(self, key: str, card: store.Card, arrays: store.Arrays, files: dict[Path, bytes]) -> None:
        """`files` are claimed first, so that a kill between two of them does not block the next run."""
        _make_folder(self.folder)
        card = {**card, "kind": "checkpoint", "outputs": [path.name for path in files]}
        store.write(claim := self._path(key, "writing"), store.pack(card, arrays), overwrite=True)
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
