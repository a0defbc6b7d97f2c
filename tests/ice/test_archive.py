"""Downloads, against a server on the loopback address."""

import hashlib
import socket
import threading
from datetime import date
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
        monkeypatch.setattr(download, "PAUSES", (0, 0, 0))
        checksum = hashlib.sha256(CONTENT).hexdigest()
        monkeypatch.setattr(
            archive, "PAPER_FILES", {year: (sat, checksum) for year, (sat, _) in archive.PAPER_FILES.items()}
        )
        threading.Thread(target=http.serve_forever, args=(0.005,), daemon=True).start()
        yield http
        http.shutdown()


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
    ice = ("time y x", np.zeros((1, 2, 2)), {"standard_name": "sea_ice_area_fraction"})
    server.content = write_netcdf(
        {"c": ice, "time": ("time", [0], {"units": f"days since {day}"})}
    ).read_bytes()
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
