"""Fetch one file with retries. It appears under its name only once it is whole and checked."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import IO
from urllib.parse import urlsplit

import pooch
import requests
from urllib3.exceptions import HTTPError, MaxRetryError

from ..base.errors import InputError
from ..base.files import atomic

# Seconds to wait before each attempt.
PAUSES = (0.0, 0.5, 2.0)
MAX_BYTES = 64 << 20
_CONNECT_SECONDS, _READ_SECONDS = 4, 20
_OFFLINE = "Check the network, or set POLYNYA_DATA to a folder that holds the files."


class Unreachable(InputError):
    """No server answered, so other files will fail too."""


class _Sink:
    """Both the file that pooch writes to, and its progress bar, which is how it tells the size."""

    def __init__(self, file: IO[bytes], report: Callable[[int, int], object]) -> None:
        self.file, self.report = file, report
        self.total = 0

    def write(self, chunk: bytes) -> None:
        self.file.write(chunk)
        done = self.file.tell()
        if done > MAX_BYTES:
            raise requests.RequestException("too large")
        self.report(done, max(done, self.total))

    def _ignore(self, *_: object) -> None:
        pass

    flush = update = reset = close = _ignore


class _Failure(Exception):
    def __init__(self, cause: str, attempts: int = len(PAUSES), unreachable: bool = False) -> None:
        super().__init__(cause)
        self.attempts, self.unreachable = attempts, unreachable


def _attempt(
    url: str, scratch: Path, is_sound: Callable[[Path], bool], report: Callable[[int, int], object]
) -> None:
    with scratch.open("wb") as file:
        sink = _Sink(file, report)
        fetch = pooch.HTTPDownloader(sink, 1 << 16, timeout=(_CONNECT_SECONDS, _READ_SECONDS))
        try:
            fetch(url, sink, None)
        except requests.HTTPError as error:
            status = 0 if error.response is None else error.response.status_code
            if status in (404, 410):
                raise _Failure("does not have it", 1) from None
            raise _Failure(f"answered with error {status}") from None
        except (requests.RequestException, HTTPError) as error:
            # urllib3 raises this only before a connection exists.
            if error.args and isinstance(error.args[0], MaxRetryError):
                raise _Failure("could not be reached", 2, unreachable=True) from None
            raise _Failure("did not send it whole") from None
    if not is_sound(scratch):
        raise _Failure("sent a damaged or different file")


def download(
    urls: list[str], target: Path, is_sound: Callable[[Path], bool], report: Callable[[int, int], object]
) -> Path:
    """Try each address in turn. `report` gets bytes done and expected, and may raise to stop."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Could not create {target.parent}: {error.strerror}. Set POLYNYA_CACHE to a writable folder."
        ) from None
    failures: dict[str, _Failure] = {}
    for url in urls:
        for attempt, pause in enumerate(PAUSES, 1):
            report(0, 1)
            time.sleep(pause)
            try:
                with atomic(target) as scratch:
                    _attempt(url, scratch, is_sound, report)
                return target
            except _Failure as failure:
                failures[urlsplit(url).hostname or url] = failure
                if attempt >= failure.attempts:
                    break
    causes = "; ".join(f"{host} {failure}" for host, failure in failures.items())
    if all(failure.unreachable for failure in failures.values()):
        raise Unreachable(f"Could not download the sea-ice data: {causes}. {_OFFLINE}")
    raise InputError(
        f"Could not download {target.name}: {causes}. Try again later, choose another day, or put the "
        "file in the folder that POLYNYA_DATA names."
    )
