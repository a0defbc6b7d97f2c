"""The finished pieces of a run, from which it resumes after a kill."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import numpy as np
from filelock import FileLock, Timeout

from ...base import store
from ...base.errors import InputError
from ...base.files import atomic, publish
from ..piece import PieceResult
from ..recipe import FillReport


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def file_state(path: object) -> list[int] | None:
    with suppress(OSError, TypeError):
        found = Path(path).stat()  # type: ignore[arg-type]
        return [found.st_size, found.st_mtime_ns]
    return None


class FillCheckpoint:
    """A folder with a file for each finished task, named for its `work` and for all that decides its result.

    Other work may share the folder, and its files are never touched. The files are `.npz`, which unlike the
    container of fits can be written and read an array at a time.
    """

    def __init__(self, folder: Path, work: str) -> None:
        self.folder, self.work = folder, work

    def _path(self, name: str) -> Path:
        return self.folder / f"{self.work}-{name}"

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
            for scrap in (*self.folder.glob(".*.partial"), *self.folder.glob("*-staged.*")):
                scrap.unlink()
            yield
        finally:
            lock.release()
            if [path.name for path in self.folder.iterdir()] in ([], ["lock"]):
                with suppress(OSError, Timeout), lock:  # unless another run has come meanwhile
                    Path(lock.lock_file).unlink()
                with suppress(OSError):
                    self.folder.rmdir()

    def add(self, key: str, outcome: PieceResult) -> None:
        reports = {frame: asdict(report) for frame, report in outcome.reports.items()}
        card = {"records": outcome.records, "reports": reports, "whole": bool(outcome.arrays)}
        with atomic(self._path(f"{key}.done")) as scratch, scratch.open("w+b") as file:
            np.savez(file, **outcome.arrays, **store.prefixed("boundary", outcome.boundary))  # type: ignore[arg-type]
            with ZipFile(file, "a") as archive:
                archive.writestr("card.json", json.dumps(card))

    def finished(self, key: str) -> tuple[PieceResult, bool] | None:
        """An outcome without its arrays, and whether those are kept. None if it is absent or damaged."""
        with (
            suppress(OSError, ValueError, KeyError, TypeError, BadZipFile),
            ZipFile(self._path(f"{key}.done")) as archive,
        ):
            if archive.testzip() is None:
                card = json.loads(archive.read("card.json"))
                records = {int(frame): record for frame, record in card["records"].items()}
                reports = {int(frame): FillReport(**report) for frame, report in card["reports"].items()}
                return PieceResult(records, reports), card["whole"]
        return None

    @contextmanager
    def arrays(self, key: str) -> Iterator[store.Arrays]:
        """Each is read when it is asked for."""
        with np.load(self._path(f"{key}.done")) as arrays:
            yield arrays

    def boundary(self, key: str) -> store.Arrays:
        with self.arrays(key) as arrays:
            return {
                name.removeprefix("boundary/"): arrays[name]
                for name in arrays
                if name.startswith("boundary/")
            }

    def staging(self, target: Path) -> Path:
        """Outputs are written here, so that a kill leaves no scraps among the results."""
        return self._path(f"staged{target.suffix}")

    def deliver(self, target: Path, overwrite: bool) -> None:
        """The staged file is claimed first, so that a kill just after does not block the next run."""
        staged, own = self.staging(target), self.wrote(target)
        claims = [file_state(staged), file_state(target) if own else None]
        try:
            self._path(f"{digest(target.name)}.claim").write_text(json.dumps(claims), encoding="utf-8")
            publish(staged, target, overwrite or own)
        except OSError as error:
            raise InputError(
                f"Could not write {target}: {error.strerror}. Close it, and run again."
            ) from error

    def wrote(self, target: Path) -> bool:
        """Whether the file is this work's own, from a run that was stopped."""
        with suppress(OSError, ValueError):
            claims = json.loads(self._path(f"{digest(target.name)}.claim").read_text(encoding="utf-8"))
            return target.exists() and file_state(target) in claims
        return False

    def remove(self) -> None:
        for path in self.folder.glob(f"{self.work}-*"):
            path.unlink()
