"""Downloads, against a server on the loopback address."""

import hashlib
import shutil
import socket
import ssl
import subprocess
import sys
import threading
import time
from datetime import date
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from polynya import Cancelled, InputError
from polynya.core.base.files import cache_folder
from polynya.core.ice import archive, download
from polynya.core.ice.archive import PAPER_DAYS, fetch_day, fetch_paper_days, local_days

CONTENT = bytes(range(256)) * 1000
DAY = date(1995, 9, 1)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        fault = self.server.fault(self.path)
        if isinstance(fault, tuple):
            status, headers, body = fault
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)
            return
        if isinstance(fault, int):
            self.send_error(fault)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(self.server.content)))
        self.end_headers()
        self.wfile.write(self.server.content[: 100_000 if fault == "cut" else None])

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        http.asked, http.content, http.fault = [], CONTENT, lambda path: None
        http.handle_error = lambda *_: None
        monkeypatch.setenv("POLYNYA_MIRROR", f"http://127.0.0.1:{http.server_port}/ice/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("POLYNYA_DATA", raising=False)
        monkeypatch.setattr(archive, "_NSIDC", f"http://127.0.0.1:{http.server_port}/NOAA")
        monkeypatch.setattr(download, "PAUSES", (0, 0, 0))
        checksum = hashlib.sha256(CONTENT).hexdigest()
        monkeypatch.setattr(
            archive, "PAPER_FILES", {year: (sat, checksum) for year, (sat, _) in archive.PAPER_FILES.items()}
        )
        threading.Thread(target=http.serve_forever, args=(0.005,), daemon=True).start()
        yield http
        http.shutdown()


def file_of(day, write_netcdf):
    ice = ("time y x", np.zeros((1, 2, 2)), {"standard_name": "sea_ice_area_fraction"})
    return write_netcdf({"c": ice, "time": ("time", [0], {"units": f"days since {day}"})}).read_bytes()


def cached():
    return [path for path in cache_folder().rglob("*") if path.is_file()]


def test_a_day_is_downloaded_once_and_in_silence(server, capfd, caplog):
    caplog.set_level("INFO")
    reports = []
    path = fetch_day(DAY, progress=reports.append)
    assert (path.read_bytes(), reports[-1].done, reports[-1].total) == (CONTENT, len(CONTENT), len(CONTENT))
    assert fetch_day("1995-09-01") == path == local_days()[DAY]
    assert server.asked == ["/ice/seaice_conc_daily_nh_19950901_f11_v04r00.nc"]
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")


def test_a_damaged_cache_heals():
    fetch_day(DAY).write_bytes(b"rot")
    assert fetch_day(DAY).read_bytes() == CONTENT


def test_retries(server):
    faults = iter([503, "cut", None])
    server.fault = lambda path: next(faults)
    assert fetch_day(DAY).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("fault", "cause", "attempts"),
    [(404, "does not have", 1), (500, "500", 3), ("cut", "whole", 3), (None, "different", 3)],
)
def test_a_failure_leaves_no_file(server, fault, cause, attempts):
    server.fault, server.content = lambda path: fault, CONTENT[::-1]
    with pytest.raises(InputError, match=cause):
        fetch_day(DAY)
    assert (cached(), len(server.asked)) == ([], attempts)


def test_cancelling_leaves_no_file():
    def cancel(progress):
        if progress.done:
            raise Cancelled

    with pytest.raises(Cancelled):
        fetch_day(DAY, progress=cancel)
    assert cached() == []


def test_one_failure_costs_one_day(server):
    server.fault = lambda path: 404 if "1995" in path else None
    reports = []
    results = fetch_paper_days(reports.append)
    assert [day for day, result in results.items() if isinstance(result, InputError)] == [DAY]
    assert (list(results), len(cached()), reports[-1].done) == (PAPER_DAYS, 44, 45)


def test_no_network_is_found_once_and_local_days_survive(monkeypatch):
    kept = fetch_day(DAY)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("POLYNYA_MIRROR", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        results = fetch_paper_days()
    assert results.pop(DAY) == kept
    (error,) = set(results.values())
    assert "Check the network" in str(error)


@pytest.mark.parametrize(
    ("day", "hemisphere", "name"),
    [(date(1987, 7, 10), "north", "sic_psn25_19870710_F08"), (DAY, "south", "sic_pss25_19950901_F11")],
)
def test_other_days_come_from_version_6_and_must_be_that_day(server, write_netcdf, day, hemisphere, name):
    server.content = file_of(day, write_netcdf)
    assert fetch_day(day, hemisphere).name == f"{name}_v06r00.nc"
    with pytest.raises(InputError, match="different"):
        fetch_day("2001-01-01", hemisphere)


def test_own_files_need_no_network(server, tmp_path, monkeypatch):
    (folder := tmp_path / "deep" / "down").mkdir(parents=True)
    names = ["seaice_conc_daily_nh_19950901_f11_v04r00.nc", "sic_psn25_19950901_F11_v06r00.nc"]
    for name in [
        *names,
        "sic_pss25_20200101_F17_v05r00.nc",
        "sic_psn25_20201301_F17_v06r00.nc",
        "sic_psn25_202001_F17_v06r00.nc",
    ]:
        (folder / name).touch()
    monkeypatch.setenv("POLYNYA_DATA", str(tmp_path))
    assert local_days() == {DAY: fetch_day(DAY)} == {DAY: folder / names[0]}
    assert (list(local_days("south")), server.asked) == ([date(2020, 1, 1)], [])


@pytest.mark.parametrize(
    ("day", "cause"), [("1970-01-01", "1978-10-25"), ("2999-01-01", "present"), ("soon", "date")]
)
def test_days_outside_the_record(day, cause):
    with pytest.raises(InputError, match=cause):
        fetch_day(day)


@pytest.mark.parametrize("as_date", [False, True])
def test_a_busy_server_gets_the_pause_that_it_asks_for(server, monkeypatch, as_date):
    def busy(seconds):
        return (
            429,
            {"Retry-After": formatdate(time.time() + seconds, usegmt=True) if as_date else seconds},
            b"",
        )

    pauses, faults = [], iter([busy(30), None, busy(3600)])
    server.fault = lambda path: next(faults)
    monkeypatch.setattr(download, "_pause", lambda seconds, report: pauses.append(seconds))
    fetch_day(DAY)
    assert pauses == pytest.approx([0, 30], abs=5)
    with pytest.raises(InputError, match="wait of 60 minutes"):
        fetch_day(PAPER_DAYS[0])
    assert len(server.asked) == 3


@pytest.mark.skipif(not shutil.which("openssl"), reason="There is no openssl to make a certificate.")
def test_a_bad_certificate_is_named_and_its_remedy_works(server, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*command.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    accept = server.get_request
    server.get_request = lambda: (context.wrap_socket((pair := accept())[0], server_side=True), pair[1])
    monkeypatch.setenv("POLYNYA_MIRROR", f"https://127.0.0.1:{server.server_port}")
    with pytest.raises(InputError, match=r"certificate that could not be verified.*REQUESTS_CA_BUNDLE"):
        fetch_day(DAY)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert fetch_day(DAY).read_bytes() == CONTENT


def test_a_retired_version_gives_way_to_the_one_listed(server, write_netcdf, monkeypatch, caplog):
    name, folder = "sic_psn25_20010101_F15_v07r01.nc", "/NOAA/G02202_V7/north/daily/2001/"
    pages = {
        "/NOAA/": b'<a href="G02202_V4/"> <a href="G02202_V7/">',
        folder + name: file_of("2001-01-01", write_netcdf),
    }
    pages[folder] = f'<a href="{name.replace("r01", "r00")}"> <a href="{name}">'.encode()
    server.fault = lambda path: (
        (200, {"Content-Length": len(pages[path])}, pages[path]) if path in pages else 404
    )
    monkeypatch.delenv("POLYNYA_MIRROR")
    monkeypatch.setenv("POLYNYA_ICE_VERSION", "5")
    with pytest.raises(InputError, match="version 5 of the record has been retired"):
        fetch_day("2001-01-01")
    assert all("G02202_V5" in path for path in server.asked)
    monkeypatch.delenv("POLYNYA_ICE_VERSION")
    assert fetch_day("2001-01-01").name == name and f"so {name} is fetched" in caplog.text
    server.asked.clear()
    assert fetch_day("2001-01-01").name == name and not server.asked


@pytest.mark.skipif(sys.platform == "win32", reason="Links need special rights on Windows.")
def test_linked_folders_are_searched_once(tmp_path, monkeypatch):
    (own := tmp_path / "own").mkdir(), (far := tmp_path / "far").mkdir()
    (far / "sic_psn25_20200101_F17_v06r00.nc").touch()
    (own / "link").symlink_to(far), (far / "back").symlink_to(own)
    monkeypatch.setenv("POLYNYA_DATA", str(own))
    assert list(local_days()) == [date(2020, 1, 1)] and len(list(archive.files_on_disk())) == 1
