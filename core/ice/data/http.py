"""Fetch one file with retries. It appears under its name only once it is whole and checked."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

import filelock
import requests
from urllib3 import Retry
from urllib3.exceptions import HTTPError

from ...base.errors import InputError
from ...base.files import atomic

Value = TypeVar("Value")

PAUSES = (0.0, 0.5, 2.0)  # seconds before each attempt
_LONGEST_WAIT, _CONNECT_SECONDS, _READ_SECONDS = 120, 4, 20
_MOST_BYTES, _MOST_RESUMED_BYTES, _MOST_LISTING_BYTES = 64 << 20, 2 << 30, 4 << 20
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|meta|script|!--)", re.IGNORECASE)

_OWN = "set POLYNYA_DATA to a folder that holds the files."
_OFFLINE = f"Check the network, or {_OWN}"
_PROXY = "Check HTTPS_PROXY, HTTP_PROXY and ALL_PROXY, or your system's proxy settings."
_BUNDLE = (
    "Check the clock. If your network inspects secure traffic, set REQUESTS_CA_BUNDLE to its certificate."
)
_SIGN_IN = "sent another web page, such as a sign-in page", 1, f"Sign in to your network first, or {_OWN}"
_PASSWORD = "lies behind a proxy that wants a name and a password", 1, "Give them in HTTPS_PROXY."
# By what an error says of itself, which may hold a password and is never shown.
_UNANSWERED = {
    "CA certificate bundle|NO_CERT|PEM lib": (
        "cannot be verified, as REQUESTS_CA_BUNDLE is wrong",
        1,
        _BUNDLE,
    ),
    "dependencies for SOCKS": (
        "lies behind a SOCKS proxy",
        1,
        "Run pip install PySocks, or unset the proxy.",
    ),
    "Tunnel connection failed: 407": _PASSWORD,
    "Proxy|SOCKS": ("lies behind a proxy that could not be used", 2, _PROXY),
    "CERTIFICATE": ("has a certificate that could not be verified", 1, _BUNDLE),
    "SSLError": ("did not complete a secure connection", 2, _OFFLINE),
    "ReadTimeout": ("accepted the connection but never answered", 1, _OFFLINE),
    "MaxRetryError": ("could not be reached", 2, _OFFLINE),
    "ConnectionError": ("broke off the connection before it answered", 2, _OFFLINE),
    "Redirects|InvalidHeader": ("redirects in a circle, or sent headers that contradict", 1, _OFFLINE),
    "": ("could not be asked, since its address or the proxy's is malformed", 1, _PROXY),
}


class Unreachable(InputError):
    """No server answered, or none could be trusted, so other files will fail too."""


class Absent(InputError):
    """Every server answered that it has no such file."""


class _Fault(Exception):
    """Its text follows the server's name. With a `remedy`, the server cannot be used at all."""

    def __init__(self, cause: str, attempts: int = len(PAUSES), remedy: str = "", wait: float = 0) -> None:
        super().__init__(cause)
        self.attempts, self.remedy, self.wait = attempts, remedy, wait


class _Missing(_Fault):
    pass


def _get(url: str, headers: dict[str, str] | None = None) -> requests.Response:
    try:
        response = requests.get(url, headers=headers, stream=True, timeout=(_CONNECT_SECONDS, _READ_SECONDS))
    except (OSError, ValueError, HTTPError) as error:
        raise _Fault(*next(v for text, v in _UNANSWERED.items() if re.search(text, repr(error)))) from None
    status, wait = response.status_code, 0.0
    if response.ok or status == 416:  # a range beyond the end
        return response
    response.close()
    with suppress(HTTPError, ValueError, OverflowError):
        wait = Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    if status in (404, 410):
        raise _Missing("does not have it", 1)
    if status in (407, 511):
        raise _Fault(*(_PASSWORD if status == 407 else _SIGN_IN))
    if status in (401, 403, 451):
        raise _Fault(f"refuses access (error {status})", 1, f"See whether your network blocks it, or {_OWN}")
    if wait > _LONGEST_WAIT:
        raise _Fault(f"is busy, and asks for a wait of {wait / 60:.0f} minutes", 1, "Try again then.")
    passing = status >= 500 or status in (408, 429)
    raise _Fault(f"answered with error {status}", len(PAUSES) if passing else 1, wait=wait)


def _chunks(response: requests.Response) -> Iterator[bytes]:
    try:
        yield from response.iter_content(1 << 16)
    except (OSError, HTTPError):
        raise _Fault("did not send it whole") from None


class Client:
    """Gives up on a server once. `report` takes the bytes done and expected, and may raise to stop."""

    def __init__(self, report: Callable[[int, int], object]) -> None:
        self.report, self.given_up = report, dict[str, _Fault]()

    def _pause(self, seconds: float) -> None:
        for left in range(round(10 * seconds), -1, -1):  # in naps, so that the caller can cancel
            self.report(0, 1)
            time.sleep(0.1 * bool(left))

    def _first(self, what: str, urls: list[str], attempt: Callable[[str], Value]) -> Value:
        """The result from the first address that gives one."""
        faults: dict[str, _Fault] = {}
        for url in urls:
            server = urlsplit(url).netloc.rpartition("@")[2]
            fault = self.given_up.get(server)
            for count, pause in enumerate(() if fault else PAUSES, 1):
                self._pause(max(pause, fault.wait if fault else 0))
                try:
                    return attempt(url)
                except _Fault as error:
                    if count >= (fault := error).attempts:
                        break
            assert fault
            faults[server] = fault
        self.given_up |= {server: fault for server, fault in faults.items() if fault.remedy}
        causes = "; ".join(f"{server} {fault}" for server, fault in faults.items())
        if all(remedies := dict.fromkeys(fault.remedy for fault in faults.values())):
            raise Unreachable(f"Could not download the sea-ice data: {causes}. {' '.join(remedies)}")
        kind = Absent if all(isinstance(fault, _Missing) for fault in faults.values()) else InputError
        raise kind(f"Could not download {what}: {causes}. Try again later, or {_OWN}")

    def listed(self, folder: str, pattern: str) -> list[str]:
        """The names in a server's page for a folder that match `pattern`; none if there is no page."""

        def names(url: str) -> list[str]:
            text = ""
            with _get(url) as page:
                for chunk in _chunks(page):
                    if len(text := text + chunk.decode("latin-1")) > _MOST_LISTING_BYTES:
                        break
            found, moved = re.findall(pattern, text, re.ASCII), urlsplit(page.url).hostname
            if not found and (moved != urlsplit(url).hostname or re.search(r"""type=["']?password""", text)):
                raise _Fault(*_SIGN_IN)
            return sorted(set(found))

        with suppress(Absent):
            return self._first("the list of files", [f"{folder}/"], names)
        return []

    def _receive(self, url: str, part: Path, edition: Path | None) -> None:
        """With a file for the server's name of this `edition`, it carries on from what `part` holds."""
        known = edition.read_text(encoding="utf-8") if edition and edition.exists() and part.exists() else ""
        start, most = part.stat().st_size if known else 0, _MOST_RESUMED_BYTES if edition else _MOST_BYTES
        rest = {"Range": f"bytes={start}-", "If-Range": known} if start else {}
        with _get(url, {"Accept-Encoding": "identity"} | rest) as response:
            now = response.headers.get("ETag") or response.headers.get("Last-Modified", "")
            if response.status_code == 200:
                start = 0
            elif now != known or not response.headers.get("Content-Range", "").startswith(f"bytes {start}-"):
                part.unlink(missing_ok=True)
                raise _Fault("sent the wrong part of it")
            total = start + (response.raw.length_remaining or 0)
            with part.open("ab" if start else "wb") as file:
                if edition:
                    edition.write_text(now, encoding="utf-8")
                for chunk in _chunks(response):
                    if not file.tell() and _WEB_PAGE.match(chunk):
                        raise _Fault(*_SIGN_IN)
                    file.write(chunk)
                    if max(file.tell(), total) > most:
                        raise _Fault(f"sent over {most >> 20:,} MB, which is too large for this file", 1)
                    self.report(file.tell(), max(file.tell(), total))

    def download(
        self, urls: list[str], target: Path, is_sound: Callable[[Path], bool], resume: bool = False
    ) -> Path:
        """With `resume`, what has arrived is kept under a hidden name, and the next call adds the rest."""
        part, edition, lock = (target.with_name(f".{target.name}.{x}") for x in ("part", "edition", "lock"))

        def attempt(url: str) -> Path:
            with atomic(target) as scratch:
                if resume:
                    try:
                        with filelock.FileLock(lock, timeout=0):
                            self._receive(url, part, edition)
                            part.replace(scratch)
                    except filelock.Timeout:
                        raise _Fault("is sending it to another run of Polynya", 1) from None
                else:
                    self._receive(url, scratch, None)
                if not is_sound(scratch):
                    raise _Fault("sent a damaged or different file")
            return target

        try:
            target.parent.mkdir(parents=True, exist_ok=True)
        except OSError:
            raise InputError(
                f"Could not create {target.parent}. Set POLYNYA_CACHE to another folder."
            ) from None
        return self._first(target.name, urls, attempt)
