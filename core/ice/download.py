"""Fetch one file with retries. It appears under its name only once it is whole and checked."""

import email.utils
import re
import time
from collections.abc import Callable
from contextlib import suppress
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
MAX_WAIT_SECONDS = 120
_MAX_LISTING_BYTES = 4 << 20
_CONNECT_SECONDS, _READ_SECONDS = 4, 20
_DISTRUSTED = (
    "Check this computer's clock. If your network inspects secure traffic, set REQUESTS_CA_BUNDLE to its "
    "certificate; or set POLYNYA_DATA to a folder that holds the files."
)
_OFFLINE = "Check the network, or set POLYNYA_DATA to a folder that holds the files."


class Unreachable(InputError):
    """No server answered, or none could be trusted, so other files will fail too."""


class Absent(InputError):
    """Every server answered that it has no such file."""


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
    """`remedy` is set when the server cannot be used at all. `wait` is the pause that it asked for."""

    def __init__(
        self, cause: str, attempts: int = len(PAUSES), remedy: str = "", wait: float = 0, absent: bool = False
    ) -> None:
        super().__init__(cause)
        self.attempts, self.remedy, self.wait, self.absent = attempts, remedy, wait, absent


def _asked_wait(header: str) -> float:
    """`Retry-After` is a number of seconds or a date."""
    if re.fullmatch(r"\s*[0-9]{1,9}\s*", header):
        return float(header)
    with suppress(ValueError, OverflowError):
        return max(email.utils.parsedate_to_datetime(header).timestamp() - time.time(), 0)
    return 0


def _refusal(response: requests.Response | None) -> _Failure:
    if response is None:
        return _Failure("answered with an error")
    if response.status_code in (404, 410):
        return _Failure("does not have it", 1, absent=True)
    wait = _asked_wait(response.headers.get("Retry-After", ""))
    if wait > MAX_WAIT_SECONDS:
        return _Failure(f"is busy, and asks for a wait of {wait / 60:.0f} minutes", 1, "Try again then.")
    return _Failure(f"answered with error {response.status_code}", wait=wait)


def _pause(seconds: float, report: Callable[[int, int], object]) -> None:
    """In short naps, so that the caller can cancel."""
    end = time.monotonic() + seconds
    report(0, 1)
    while (left := end - time.monotonic()) > 0:
        time.sleep(min(left, 0.5))
        report(0, 1)


def listed(folder: str, pattern: str) -> list[str]:
    """The names in a server's page for a folder that match `pattern`, in order; none if there is no page."""
    timeout = (_CONNECT_SECONDS, _READ_SECONDS)
    with (
        suppress(requests.RequestException, HTTPError),
        requests.get(f"{folder}/", stream=True, timeout=timeout) as page,
    ):
        page.raise_for_status()
        text = page.raw.read(_MAX_LISTING_BYTES, decode_content=True).decode("latin-1")
        return sorted(set(re.findall(pattern, text, re.ASCII)))
    return []


def _attempt(
    url: str, scratch: Path, is_sound: Callable[[Path], bool], report: Callable[[int, int], object]
) -> None:
    with scratch.open("wb") as file:
        sink = _Sink(file, report)
        fetch = pooch.HTTPDownloader(sink, 1 << 16, timeout=(_CONNECT_SECONDS, _READ_SECONDS))
        try:
            fetch(url, sink, None)
        except requests.HTTPError as error:
            raise _refusal(error.response) from None
        except (requests.RequestException, HTTPError) as error:
            if isinstance(error, requests.exceptions.SSLError) and "CERTIFICATE" in str(error):
                raise _Failure("has a certificate that could not be verified", 1, _DISTRUSTED) from None
            # urllib3 raises this only before a connection exists.
            if error.args and isinstance(error.args[0], MaxRetryError):
                raise _Failure("could not be reached", 2, _OFFLINE) from None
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
        asked = 0.0
        for attempt, pause in enumerate(PAUSES, 1):
            _pause(max(pause, asked), report)
            try:
                with atomic(target) as scratch:
                    _attempt(url, scratch, is_sound, report)
                return target
            except _Failure as failure:
                failures[urlsplit(url).hostname or url] = failure
                asked = failure.wait
                if attempt >= failure.attempts:
                    break
    causes = "; ".join(f"{host} {failure}" for host, failure in failures.items())
    remedies = dict.fromkeys(failure.remedy for failure in failures.values())
    if all(remedies):
        raise Unreachable(f"Could not download the sea-ice data: {causes}. {' '.join(remedies)}")
    raise (Absent if all(failure.absent for failure in failures.values()) else InputError)(
        f"Could not download {target.name}: {causes}. Try again later, choose another day, or put the "
        "file in the folder that POLYNYA_DATA names."
    )
