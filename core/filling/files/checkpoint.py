"""The finished pieces of a run, from which it resumes after a kill."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ...base import store
from ...base.doubts import doubt_attrs, doubts_in
from ...base.errors import InputError
from ...base.files import publish
from ..piece import PieceResult
from ..recipe import FillReport


def label(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _file_state(path: Path) -> list[int] | None:
    with suppress(OSError):
        found = path.stat()
        return [found.st_size, found.st_mtime_ns]
    return None


class FillCheckpoint:
    """A folder with a file for each finished task, named for its `work` and for all that decides its result.

    Other work may share the folder, and its files are never touched.
    """

    def __init__(self, folder: Path, work: str) -> None:
        self.folder, self.work = folder, work

    def _path(self, name: str) -> Path:
        return self.folder / f"{self.work}-{name}"

    def _remove_scraps(self) -> None:
        """What a kill, or a full disk, left half written."""
        for scrap in (*self.folder.glob(".*.partial"), *self.folder.glob("*-staged.*")):
            scrap.unlink()

    @contextmanager
    def held(self, output: Path) -> Iterator[None]:
        """Keep other runs out. The system lifts the lock when its process ends, however it does."""
        lock = FileLock(self.folder / "lock", timeout=0)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another run is writing {output}. Wait for it, or choose another output."
            ) from None
        except OSError as error:
            raise InputError(f"Could not write {output}: {error.strerror}. Choose another folder.") from None
        try:
            self._remove_scraps()
            yield
        finally:
            self._remove_scraps()
            lock.release()
            if [path.name for path in self.folder.iterdir()] in ([], ["lock"]):
                with suppress(OSError, Timeout), lock:  # unless another run has come meanwhile
                    Path(lock.lock_file).unlink()
                with suppress(OSError):
                    self.folder.rmdir()

    def add(self, key: str, outcome: PieceResult) -> None:
        reports = {frame: vars(own) | doubt_attrs(own.warnings) for frame, own in outcome.reports.items()}
        card = {"kind": "piece", "records": outcome.records, "reports": reports}
        arrays = outcome.arrays | store.prefixed("boundary", outcome.boundary)
        store.write(self._path(f"{key}.done"), store.pack(card, arrays), True)

    def finished(self, key: str) -> tuple[PieceResult, bool] | None:
        """An outcome without its arrays, and whether those are kept. None if it is absent or damaged."""
        try:
            card, arrays = store.unpack(self._path(f"{key}.done"))
        except InputError:
            return None
        outcome = PieceResult({int(frame): record for frame, record in card["records"].items()})
        for frame, report in card["reports"].items():
            report["warnings"] = doubts_in(report)
            del report["warning_codes"]
            outcome.reports[int(frame)] = FillReport(**report)
        return outcome, "inside" in arrays

    def arrays(self, key: str) -> store.Arrays:
        return store.unpack(self._path(f"{key}.done"))[1]

    def staging(self, target: Path) -> Path:
        """Outputs are written here, so that a kill leaves no scraps among the results."""
        return self._path(f"staged{target.suffix}")

    def deliver(self, target: Path, overwrite: bool) -> None:
        """The staged file is claimed first, so that a kill just after does not block the next run."""
        staged, own = self.staging(target), self.wrote(target)
        claims = [_file_state(staged), _file_state(target) if own else None]
        try:
            self._path(f"{label(target.name)}.claim").write_text(json.dumps(claims), encoding="utf-8")
            publish(staged, target, overwrite or own)
        except OSError as error:
            raise InputError(
                f"Could not write {target}: {error.strerror}. Close it, and run again."
            ) from error

    def wrote(self, target: Path) -> bool:
        """Whether the file is this work's own, from a run that was stopped."""
        with suppress(OSError, ValueError):
            claims = json.loads(self._path(f"{label(target.name)}.claim").read_text(encoding="utf-8"))
            return target.exists() and _file_state(target) in claims
        return False

    def remove(self) -> None:
        for path in self.folder.glob(f"{self.work}-*"):
            path.unlink()
