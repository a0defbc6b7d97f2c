"""Fetch one file with retries. It appears under its name only once it is whole and checked."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NoReturn, TypeVar
from urllib.parse import urlsplit

import filelock
import requests
from urllib3.exceptions import HTTPError

from ..base.errors import InputError
from ..base.files import atomic
from .archive.faults import Fault, refusal, sign_in_page, unanswered

Value = TypeVar("Value")
Report = Callable[[int, int], object]  # takes bytes done and expected, and may raise to stop

# Seconds to wait before each attempt.
PAUSES = (0.0, 0.5, 2.0)
MAX_BYTES = 64 << 20
_MAX_LISTING_BYTES = 4 << 20
_CONNECT_SECONDS, _READ_SECONDS = 4, 20
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|meta|script|!--)", re.IGNORECASE)


class Unreachable(InputError):
    """No server answered, or none could be trusted, so other files will fail too."""


class Absent(InputError):
    """Every server answered that it has no such file."""


def _pause(seconds: float, report: Report) -> None:
    """In short naps, so that the caller can cancel."""
    end = time.monotonic() + seconds
    report(0, 1)
    while (left := end - time.monotonic()) > 0:
        time.sleep(min(left, 0.5))
        report(0, 1)


def _retried(attempt: Callable[[], Value], report: Report) -> Value:
    wait = 0.0
    for count, pause in enumerate(PAUSES, 1):
        _pause(max(pause, wait), report)
        try:
            return attempt()
        except Fault as fault:
            if count >= (fault.attempts or len(PAUSES)):
                raise
            wait = fault.wait
    raise AssertionError("the last attempt returns or raises")


def _get(url: str, headers: dict[str, str] | None = None) -> requests.Response:
    try:
        response = requests.get(url, headers=headers, stream=True, timeout=(_CONNECT_SECONDS, _READ_SECONDS))
    except (OSError, ValueError, HTTPError) as error:
        raise unanswered(error) from None
    if response.ok or response.status_code == 416:  # a range beyond the end
        return response
    response.close()
    raise refusal(response)


def _chunks(response: requests.Response) -> Iterator[bytes]:
    try:
        yield from response.iter_content(1 << 16)
    except (OSError, HTTPError):
        raise Fault("did not send it whole") from None


def _host(url: str) -> str:
    return urlsplit(url).hostname or url


def _fail(what: str, faults: dict[str, Fault], remedy: str) -> NoReturn:
    causes = "; ".join(f"{host} {fault}" for host, fault in faults.items())
    remedies = dict.fromkeys(fault.remedy for fault in faults.values())
    if all(remedies):
        raise Unreachable(f"Could not download the sea-ice data: {causes}. {' '.join(remedies)}") from None
    kind = Absent if all(fault.absent for fault in faults.values()) else InputError
    raise kind(f"Could not download {what}: {causes}. {remedy}") from None


def listed(folder: str, pattern: str, report: Report = lambda *_: None) -> list[str]:
    """The names in a server's page for a folder that match `pattern`, in order; none if there is no page."""

    def names() -> list[str]:
        text = ""
        with _get(f"{folder}/") as page:
            for chunk in _chunks(page):
                if len(text := text + chunk.decode("latin-1")) > _MAX_LISTING_BYTES:
                    break
        found = sorted(set(re.findall(pattern, text, re.ASCII)))
        if not found and (_host(page.url) != _host(folder) or re.search(r"""type=["']?password""", text)):
            raise sign_in_page()
        return found

    try:
        return _retried(names, report)
    except Fault as fault:
        if fault.absent:
            return []
        _fail("the list of files", {_host(folder): fault}, "Try again later.")


def _receive(url: str, scratch: Path, edition: Path | None, most: int, report: Report) -> None:
    """With a file for the server's name of this `edition`, it carries on from what `scratch` holds."""
    known = edition.read_text(encoding="utf-8") if edition and edition.exists() and scratch.exists() else ""
    start, headers = scratch.stat().st_size if known else 0, {"Accept-Encoding": "identity"}
    with _get(url, headers | ({"Range": f"bytes={start}-", "If-Range": known} if start else {})) as response:
        now = response.headers.get("ETag") or response.headers.get("Last-Modified", "")
        if response.status_code == 200:
            start = 0
        elif now != known or not response.headers.get("Content-Range", "").startswith(f"bytes {start}-"):
            scratch.unlink(missing_ok=True)
            raise Fault("sent the wrong part of it")
        total = start + (response.raw.length_remaining or 0)
        with scratch.open("ab" if start else "wb") as file:
            if edition:
                edition.write_text(now, encoding="utf-8")
            for chunk in _chunks(response):
                if not file.tell() and _WEB_PAGE.match(chunk):
                    raise sign_in_page()
                file.write(chunk)
                if max(file.tell(), total) > most:
                    raise Fault(f"sent over {most >> 20:,} MB, which is too large for this file", 1)
                report(file.tell(), max(file.tell(), total))


def _attempt(
    url: str, target: Path, is_sound: Callable[[Path], bool], report: Report, most: int, resume: bool
) -> None:
    with atomic(target) as scratch, ExitStack() as held:
        if resume:
            part, edition, lock = (
                target.with_name(f".{target.name}.{x}") for x in ("part", "edition", "lock")
            )
            try:
                held.enter_context(filelock.FileLock(lock, timeout=0))
            except filelock.Timeout:
                raise InputError(f"{target.name} is being downloaded elsewhere. Wait for that.") from None
            _receive(url, part, edition, most, report)
            part.replace(scratch)
            edition.unlink()
        else:
            _receive(url, scratch, None, most, report)
        if not is_sound(scratch):
            raise Fault("sent a damaged or different file")


def download(
    urls: list[str],
    target: Path,
    is_sound: Callable[[Path], bool],
    report: Report,
    given_up: dict[str, Fault],
    most: int = MAX_BYTES,
    resume: bool = False,
) -> Path:
    """Try each address in turn, but no server that an earlier call has `given_up` on.

    With `resume`, what has arrived is kept under a hidden name, and the next call asks only for the rest.
    """
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Could not create {target.parent}: {error.strerror}. Set POLYNYA_CACHE to a writable folder."
        ) from None
    faults: dict[str, Fault] = {}
    for url in urls:
        if (server := urlsplit(url).netloc) in given_up:
            faults[_host(url)] = given_up[server]
            continue
        try:
            _retried(partial(_attempt, url, target, is_sound, report, most, resume), report)
            return target
        except Fault as fault:
            faults[_host(url)] = fault
            if fault.remedy:
                given_up[server] = fault
    _fail(target.name, faults, "Try again later, or put the file in the folder that POLYNYA_DATA names.")
