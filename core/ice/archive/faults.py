"""Why a request failed, in words, and whether another is worth making."""

import email.utils
import os
import re
import time
from contextlib import suppress

import requests
from urllib3.exceptions import MaxRetryError, ReadTimeoutError

MAX_WAIT_SECONDS = 120

_OWN_FILES = "set POLYNYA_DATA to a folder that holds the files."
_OFFLINE = f"Check the network, or {_OWN_FILES}"
_DISTRUSTED = (
    "Check this computer's clock. If your network inspects secure traffic, set REQUESTS_CA_BUNDLE to its "
    f"certificate; or {_OWN_FILES}"
)
_PROXY = "Check HTTPS_PROXY, HTTP_PROXY and ALL_PROXY, or your system's proxy settings."


class Fault(Exception):
    """Its text follows the server's name. `remedy` is set when the server cannot be used at all.

    `attempts` is None if every attempt is worth making, and `wait` is the pause that the server asked for.
    """

    def __init__(
        self, cause: str, attempts: int | None = None, remedy: str = "", wait: float = 0, absent: bool = False
    ) -> None:
        super().__init__(cause)
        self.attempts, self.remedy, self.wait, self.absent = attempts, remedy, wait, absent


def sign_in_page() -> Fault:
    remedy = f"If your network has a sign-in page, open it in a browser first. Otherwise {_OWN_FILES}"
    return Fault("sent another web page in its place, such as a sign-in page", 1, remedy)


def _proxy_password() -> Fault:
    remedy = "Give them in HTTPS_PROXY, as in http://name:password@proxy:port."
    return Fault("lies behind a proxy that wants a name and a password (error 407)", 1, remedy)


def _asked_wait(header: str) -> float:
    """`Retry-After` is a number of seconds or a date."""
    if re.fullmatch(r"\s*[0-9]{1,9}\s*", header):
        return float(header)
    with suppress(ValueError, OverflowError):
        return max(email.utils.parsedate_to_datetime(header).timestamp() - time.time(), 0)
    return 0


def refusal(response: requests.Response) -> Fault:
    status, wait = response.status_code, _asked_wait(response.headers.get("Retry-After", ""))
    if status in (404, 410):
        return Fault("does not have it", 1, absent=True)
    if status == 407:
        return _proxy_password()
    if status == 511:
        return sign_in_page()
    if status in (401, 403, 451):
        remedy = f"See whether your network blocks it, or {_OWN_FILES}"
        return Fault(f"refuses access (error {status})", 1, remedy)
    if wait > MAX_WAIT_SECONDS:
        return Fault(f"is busy, and asks for a wait of {wait / 60:.0f} minutes", 1, "Try again then.")
    passing = status >= 500 or status in (408, 429)
    return Fault(f"answered with error {status}", None if passing else 1, wait=wait)


def unanswered(error: Exception) -> Fault:
    """For a request that got no answer. The error's own text may hold a password, so it is never shown."""
    kinds, text = requests.exceptions, str(error)
    reason = error.args[0] if error.args else None
    if "CA certificate bundle" in text or "NO_CERTIFICATE_OR_CRL_FOUND" in text or "PEM lib" in text:
        name = "REQUESTS_CA_BUNDLE" if os.environ.get("REQUESTS_CA_BUNDLE") else "CURL_CA_BUNDLE"
        cause = f"cannot be verified, since {name} names no file of certificates"
        return Fault(cause, 1, "Correct its path, or unset it.")
    if isinstance(error, kinds.InvalidSchema) and "SOCKS" in text:
        remedy = "Run pip install PySocks, or unset the proxy."
        return Fault("lies behind a SOCKS proxy, which needs the package PySocks", 1, remedy)
    if tunnel := re.search(r"Tunnel connection failed: (\d{3})", text):
        refused = Fault(f"lies behind a proxy that answered with error {tunnel[1]}", 2, _PROXY)
        return _proxy_password() if tunnel[1] == "407" else refused
    if isinstance(error, kinds.ProxyError | kinds.InvalidProxyURL) or re.search("SOCKS|Proxy URL", text):
        return Fault("lies behind a proxy that could not be reached", 2, _PROXY)
    if isinstance(error, kinds.SSLError):
        if "CERTIFICATE" in text:
            return Fault("has a certificate that could not be verified", 1, _DISTRUSTED)
        return Fault("did not complete a secure connection", 2, _OFFLINE)
    if isinstance(error, kinds.ReadTimeout) or isinstance(reason, ReadTimeoutError):
        return Fault("accepted the connection but never answered", 1, _OFFLINE)
    if isinstance(reason, MaxRetryError):  # urllib3 raises this only before a connection exists
        return Fault("could not be reached", 2, _OFFLINE)
    if isinstance(error, kinds.ConnectionError):
        return Fault("broke off the connection before it answered", 2, _OFFLINE)
    if isinstance(error, kinds.TooManyRedirects):
        return Fault("redirects in a circle", 1, _OFFLINE)
    if isinstance(error, kinds.InvalidHeader):
        return Fault("sent headers that contradict each other", 1, _OFFLINE)
    return Fault("could not be asked, since its address or the proxy's is malformed", 1, _PROXY)
