"""Downloads, against a server on the loopback address."""

import hashlib
import os
import shutil
import socket
import ssl
import struct
import subprocess
import sys
import threading
import time
from datetime import date, timedelta
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest.mock import patch

import numpy as np
import pytest
import xarray as xr
from support.ice_index import write_index
from support.ice_years import aggregate

import polynya
from polynya import Cancelled, InputError
from polynya.core.base.doubts import PolynyaWarning
from polynya.core.base.files import cache_folder
from polynya.core.base.progress import silent
from polynya.core.cli import main
from polynya.core.ice.data import fetch, http
from polynya.core.ice.data.fetch import fetch_day, fetch_days, fetch_months, find_files
from polynya.core.ice.data.index import index
from polynya.core.ice.data.local import RECORD, LocalFiles, files_on_disk
from polynya.core.ice.data.paper_days import PAPER_DAYS

CONTENT = bytes(range(256)) * 1000
DAY = date(1995, 9, 1)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        fault = self.server.fault(self.path)
        if callable(fault):
            fault = fault(self)
            if fault is None:
                return
        if isinstance(fault, tuple):
            status, headers, body = fault
            self.send_response(status)
            for name, value in headers.items() if isinstance(headers, dict) else headers:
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
    with HTTPServer(("127.0.0.1", 0), Handler) as own:
        own.asked, own.content, own.fault = [], CONTENT, lambda path: None
        own.handle_error = lambda *_: None
        monkeypatch.setenv("POLYNYA_MIRROR", f"http://127.0.0.1:{own.server_port}/ice/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("POLYNYA_DATA", raising=False)
        monkeypatch.setattr(fetch, "NSIDC", f"http://127.0.0.1:{own.server_port}/NOAA")
        monkeypatch.setattr(http, "PAUSES", (0, 0, 0))
        checksum = hashlib.sha256(CONTENT).hexdigest()
        monkeypatch.setattr(fetch, "CHECKSUMS", dict.fromkeys(fetch.CHECKSUMS, checksum))
        threading.Thread(target=own.serve_forever, args=(0.005,), daemon=True).start()
        yield own
        own.shutdown()


def file_of(day, write_netcdf):
    ice = ("time y x", np.zeros((1, 2, 2)), {"standard_name": "sea_ice_area_fraction"})
    return write_netcdf({"c": ice, "time": ("time", [0], {"units": f"days since {day}"})}).read_bytes()


def local_days(hemisphere="north"):
    return LocalFiles.on_disk(hemisphere).paths[RECORD]


def fetch_paper_days():
    return fetch_days(PAPER_DAYS, paper_first=True)


def found(dates, product=None):
    return find_files(dates, "north", product, True, silent)[0]


def cached():
    return [path for path in cache_folder().rglob("*") if path.is_file()]


def test_a_day_is_downloaded_once_and_in_silence(server, capfd, caplog):
    caplog.set_level("INFO")
    reports = []
    path = fetch_day(DAY, progress=reports.append)
    assert (path.read_bytes(), reports[-1].total) == (CONTENT, 1)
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
        if any(file.stat().st_size for file in cached()):
            raise Cancelled

    with pytest.raises(Cancelled):
        fetch_day(DAY, progress=cancel)
    assert cached() == []


def test_one_failure_costs_one_day(server):
    server.fault = lambda path: 404 if "1995" in path else None
    reports = []
    results = fetch_days(PAPER_DAYS, progress=reports.append, paper_first=True)
    assert [day for day, result in results.items() if isinstance(result, InputError)] == [DAY]
    assert (list(results), len(cached()), reports[-1].done) == (PAPER_DAYS, 44, 44)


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
    monkeypatch.setattr(http.Client, "_pause", lambda _, seconds: pauses.append(seconds))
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
    assert list(local_days()) == [date(2020, 1, 1)] and len(list(files_on_disk())) == 1


def _silence(handler):
    time.sleep(0.3)


def _reset(handler):
    handler.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    handler.connection.close()


@pytest.mark.parametrize(
    ("fault", "cause", "requests"),
    [
        (_silence, "never answered", 1),
        (_reset, "broke off the connection", 2),
        (403, "refuses access", 1),
        (407, "proxy that wants a name", 1),
        ((200, {}, b"<!DOCTYPE html><form>"), "sign-in page", 1),
        ((200, [("Content-Length", 5), ("Content-Length", 6)], b"12345"), "contradict", 1),
        (500, "error 500", 9),
    ],
)
def test_a_server_that_cannot_be_used_is_named_and_not_asked_for_every_day(
    server, monkeypatch, fault, cause, requests
):
    monkeypatch.setattr(http, "_READ_SECONDS", 0.1 if fault is _silence else 20)
    server.fault = lambda path: fault
    results = fetch_paper_days()
    assert all(cause in str(error) for error in results.values()) and len(results) == 45
    assert len(server.asked) <= requests and cached() == []


def test_two_equal_lengths_are_one(server):
    server.fault = lambda path: (200, [("Content-Length", len(CONTENT))] * 2, CONTENT)
    assert fetch_day(DAY).read_bytes() == CONTENT


@pytest.mark.parametrize("exists", [False, True])
def test_a_wrong_bundle_of_certificates_is_named(server, monkeypatch, tmp_path, exists):
    if exists:
        (tmp_path / "bundle.pem").write_text("no certificate")
    monkeypatch.setenv("POLYNYA_MIRROR", f"https://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "bundle.pem"))
    with pytest.raises(http.Unreachable, match="REQUESTS_CA_BUNDLE is wrong"):
        fetch_day(DAY)


@pytest.mark.parametrize(("scheme", "cause"), [("http", "proxy that wants a name"), ("socks5", "proxy")])
def test_a_proxy_is_named_and_its_password_is_not(server, monkeypatch, scheme, cause):
    monkeypatch.setattr(Handler, "do_CONNECT", lambda self: self.send_error(407), raising=False)
    monkeypatch.setattr(http, "_CONNECT_SECONDS", 0.5)
    monkeypatch.setenv("POLYNYA_MIRROR", f"https://127.0.0.1:{server.server_port}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "")
    monkeypatch.setenv("https_proxy", f"{scheme}://me:secret@127.0.0.1:{server.server_port}")
    with pytest.raises(http.Unreachable, match=cause) as caught:
        fetch_day(DAY)
    assert "secret" not in str(caught.value)


def test_a_busy_listing_is_no_retired_version(server):
    server.fault = lambda path: 503 if path.endswith("/") else 404
    with pytest.raises(InputError, match=r"list of files.*503") as caught:
        fetch_day("2001-01-01")
    assert "retired" not in str(caught.value)


def serve(server, files):
    """A folder with a listing, which honours ranges."""

    def answer(handler):
        if (name := handler.path.rpartition("/")[2]) not in files:
            return 404 if name else (200, {}, " ".join(f'<a href="{each}">' for each in files).encode())
        content, start = files[name], 0
        headers = {"ETag": f'"{hashlib.sha256(content).hexdigest()}"'}
        if handler.headers.get("If-Range") == headers["ETag"]:
            start = int(handler.headers["Range"][6:-1])
            headers["Content-Range"] = f"bytes {start}-{len(content) - 1}/{len(content)}"
        server.starts.append(start)
        return 206 if start else 200, headers | {"Content-Length": len(content) - start}, content[start:]

    server.starts, server.fault = [], lambda path: answer


@pytest.mark.parametrize("revised", [False, True])
def test_a_year_comes_in_one_file_and_resumes_unless_that_has_changed(server, tmp_path, revised):
    path = aggregate(tmp_path, "2001-01-01", "2001-12-31")
    serve(server, files := {path.name: path.read_bytes()})

    def cancel(progress):
        if any(file.stat().st_size for file in cache_folder().rglob("*.part")):
            raise Cancelled

    with pytest.raises(Cancelled):
        polynya.ice.open(2001, progress=cancel)
    assert local_days() == {}
    if revised:
        files[path.name] = aggregate(tmp_path, "2001-01-01", "2001-12-31", delay=9).read_bytes()
    ice = polynya.ice.open(2001)
    assert (server.starts[0], server.starts[1] > 0, len(server.starts)) == (0, not revised, 2)
    assert local_days()[date(2001, 7, 1)].read_bytes() == files[path.name]
    np.testing.assert_array_equal(ice.sel(time="2001-07-01"), polynya.read(path, time="2001-07-01"))
    server.asked.clear()
    assert len(polynya.ice.open("2001-02")) == 28 and not server.asked


def test_provisional_days_say_so_and_neither_stop_later_downloads_nor_outlast_the_final_ones(
    server, tmp_path
):
    days = [date.today() - timedelta(k) for k in (4, 3, 2, 1, 0)]

    def publish(final, provisional):
        names = {day: f"sic_psn25_{day:%Y%m%d}_am2_v06r00.nc" for day in days[:final]}
        names |= {day: f"sic_psn25_{day:%Y%m%d}_am2_icdr_v04r00.nc" for day in days[final:provisional]}
        serve(server, {name: aggregate(tmp_path, day, day).read_bytes() for day, name in names.items()})
        ice = polynya.ice.open(days)
        return "".join(label[0] for label in ice["product"].values), ice.attrs["warnings"].removeprefix(
            "none"
        )

    labels, note = publish(1, 4)
    assert labels == "CPPP" and "1 of the 5 dates have no file" in note and "or provisional" in note
    assert publish(3, 5) == ("CCCPP", "")
    server.fault = lambda path: 403
    assert [file.product for file in found(days)] == [RECORD] * 3 + ["provisional"] * 2


def test_the_monthly_record_is_renewed_when_it_ends_too_soon(server, tmp_path):
    for last in (5, 6):
        path = aggregate(tmp_path, "2001-11-01", f"2002-{last}-01", monthly=True)
        serve(server, {path.name: path.read_bytes()})
        assert len(polynya.ice.open(2002, product="monthly")) == last
    server.fault = lambda path: 403
    assert len(found(2002, "monthly")) == 6
    with pytest.raises(InputError, match="refuses access"):
        fetch_months()


def test_a_longer_file_leaves_an_open_stack_whole_and_takes_no_more_room(server, tmp_path):
    stacks = []
    for last in ("2001-03-15", "2001-06-15"):
        path = aggregate(tmp_path, "2001-01-01", last)
        serve(server, {path.name: path.read_bytes()})
        stacks.append(polynya.ice.open(f"2001-01-01/{last}"))
    np.testing.assert_array_equal(stacks[0][70], polynya.read(path, time=70))
    assert len({file.stat().st_ino for file in cached() if file.suffix == ".nc"}) == 1


def test_single_monthly_files_are_found(server, real_data, monkeypatch):
    monkeypatch.setenv("POLYNYA_DATA", str(real_data / "samples"))
    (file,) = found("2021-12", "monthly")
    assert (file.read().date, file.label) == (date(2021, 12, 1), "Climate record v4, monthly means")
    assert not server.asked and date(2021, 12, 1) not in LocalFiles.on_disk("north").dates


@pytest.mark.parametrize("last", ["2001-01-01", "2001-03-15"])
def test_a_damaged_download_is_fetched_again_whether_it_is_opened_or_read(server, tmp_path, last):
    path = aggregate(tmp_path, "2001-01-01", last)
    name = path.name.replace("-20010101", "_F13")
    serve(server, {name: path.read_bytes()})
    found(f"2001-01-01/{last}")[0].path.write_bytes(b"rot")
    file = found(f"2001-01-01/{last}")[0]
    assert file.path.read_bytes() == path.read_bytes()
    file.path.write_bytes(b"rot")
    with pytest.raises(InputError, match="Download it again"):
        file.read()
    assert local_days() == {} and found(f"2001-01-01/{last}")[0].read().date == date(2001, 1, 1)


def test_a_file_that_is_replaced_under_its_old_time_is_read_anew(tmp_path, monkeypatch):
    monkeypatch.setenv("POLYNYA_DATA", str(tmp_path))
    means = []
    for delay in (0, 9):
        os.utime(aggregate(tmp_path, "2001-06-01", "2001-06-03", delay), (1e9, 1e9))
        means.append(float(polynya.ice.open("2001-06-02", download=False).mean()))
    assert means[1] > means[0]


def test_a_day_without_any_value_is_no_damage(server, tmp_path):
    dataset = xr.load_dataset(path := aggregate(tmp_path, "1987-10-01", "1987-12-31"))
    dataset["cdr_seaice_conc"][-29:] = np.nan
    dataset.to_netcdf(path)
    serve(server, {path.name: path.read_bytes()})
    file = found("1987-10-01/1987-12-31")[-1]
    assert file.read().field.missing.all() and file.path.exists()


def test_the_index_is_downloaded_once_then_renewed_and_outlasts_the_network(server, tmp_path, capsys):
    def table(last):
        return write_index(tmp_path, last).read_bytes()

    with pytest.raises(InputError, match="not on this computer"):
        index(download=False)
    server.content = b"Year,Month\n1,2\n"
    with pytest.raises(InputError, match="damaged or different"):
        index()
    server.content, server.asked = table("2011-05-01"), []
    assert len(index()) == len(index()) and server.asked == ["/ice/N_seaice_extent_daily_v4.0.csv"]
    server.content = table("2011-05-09")
    os.utime(cached()[0], (0, 0))
    assert index()["time"].iloc[-1].day == 9
    os.utime(cached()[0], (0, 0))
    server.fault = lambda path: 403
    with pytest.warns(PolynyaWarning, match="may lack the newest days"):
        assert index()["time"].iloc[-1].day == 9
    with pytest.raises(SystemExit), patch.object(sys, "argv", ["polynya", "ice", "index"]):
        main()
    assert capsys.readouterr().err.count("may lack the newest days") == 1
