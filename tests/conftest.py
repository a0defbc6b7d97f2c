import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["support.engine", "support.netcdf"]

# No deadline and no check for slow input: both read the clock, and fail on a busy machine.
settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds `sea-ice-v4/` and `samples/`. The files are read in place."""
    folder = Path(os.environ.get("POLYNYA_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not (folder / "sea-ice-v4" / "reference.csv").exists():
        pytest.skip("The real data are absent: set POLYNYA_DATA to their folder.")
    return folder.resolve()


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("POLYNYA_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture(autouse=True)
def own_main_module(monkeypatch):
    """AppTest leaves its page as `__main__`, which every process spawned later would then run."""
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """CI has the browser and the data, so a skip there hides a fault. Only a GPU may be absent."""
    report = yield
    if report.skipped and os.environ.get("CI") and "CUDA" not in str(report.longrepr):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="module")
def client():
    """A real Dask scheduler and two worker processes, all on loopback."""
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False}, **options
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
