import os
import time
from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
import xarray as xr
from streamlit.testing.v1 import AppTest
from support.pages import PATIENCE

from polynya.core.base.files import ROOT
from polynya.core.grid.field import Field
from polynya.pages.runtime import shell, visitor
from polynya.pages.runtime.scheduler import Job, Scheduler
from polynya.pages.runtime.storage import Storage, Tab, weigh

MB = 10**6


@pytest.fixture(autouse=True)
def still_clock(monkeypatch):
    """Nobody falls idle because the machine is busy."""
    monkeypatch.setattr("polynya.pages.runtime.storage.time", SimpleNamespace(monotonic=lambda: 0.0))


@dataclass
class Connection:
    files: list = field(default_factory=list)
    interrupted: bool = False

    def uploads(self):
        return self.files

    def forget_uploads(self):
        self.files = []

    def interrupt(self):
        self.interrupted = True


def finished(result):
    job = Job(0, lambda _: result, scheduler=Scheduler(1))
    assert job.finished.wait(PATIENCE)
    return job


@pytest.mark.parametrize(
    "wrap",
    [
        lambda a: {"views keep their base": [a[:1], a[:2], a]},
        lambda a: Field(a, np.ones((1, 1), bool)),
        lambda a: xr.DataArray(a).to_dataset(name="a"),
        lambda a: partial(print, a.tobytes()),
        lambda a: np.frombuffer(a.tobytes())[:1],
        lambda a: torch.nn.Linear(1000, 1000),
        finished,
    ],
)
def test_bytes_are_found_in_any_wrapping_and_counted_once(wrap):
    assert weigh(wrap(np.zeros((1000, 500)))) == pytest.approx(4 * MB, rel=0.02)


def arrive(storage, name, idle):
    """A visitor with a 10 MB file, and 10 MB of results from it."""
    tab = Tab(Connection([upload := bytes(10 * MB)]), {"field": (0, bytes(4 * MB))})
    tab.jobs["fill"] = finished(bytes(6 * MB))
    own = storage.visit(name, tab)
    own.locker.update(upload=upload, choice="small")
    storage.make_room(own)
    own.seen -= 60 * idle
    return own, tab


def test_idle_visitors_lose_results_before_files_and_the_longest_unseen_first():
    storage = Storage(100 * MB)
    (first, its_tab), *others = (arrive(storage, str(k), idle=True) for k in range(4))
    assert its_tab.set_aside and its_tab.connection.interrupted and not (its_tab.jobs or its_tab.remembered)
    assert "upload" in first.locker and not first.lost
    assert not any(tab.set_aside for _, tab in others)
    for k in range(4, 14):
        others.append(arrive(storage, str(k), idle=True))
        assert storage.weight <= storage.limit and not others[-1][1].set_aside
    assert first.lost and first.locker == {"choice": "small"}


@pytest.mark.parametrize(("limit", "loses_file"), [(45, True), (55, False)])
def test_a_newcomer_cannot_push_out_those_at_work_and_keeps_a_file_that_fits(limit, loses_file):
    storage = Storage(limit * MB)
    (first, one), (second, two), (third, last) = (arrive(storage, str(k), idle=False) for k in range(3))
    assert [first.lost, second.lost, third.lost] == [False, False, loses_file] and last.set_aside
    assert one.jobs and two.jobs and storage.weight <= storage.limit


def test_whoever_is_turned_away_is_told_and_can_go_on(monkeypatch):
    monkeypatch.setattr(shell, "STORAGE", storage := Storage(MB))
    monkeypatch.setattr(visitor, "STORAGE", storage)
    app = AppTest.from_file(str(ROOT / "app.py"), default_timeout=PATIENCE).run()
    storage.visitors[app.session_state["visitor"]].locker["upload"] = bytes(5 * MB)
    app.run()
    assert storage.weight < MB and "memory is full" in app.run().info[0].value and not app.slider
    assert app.button[0].click().run().slider and not app.info


def test_checkpoints_are_swept_by_age_and_by_bytes(monkeypatch, tmp_path):
    monkeypatch.setattr(visitor, "_MOST_ON_DISK", 250)
    for name, days, size in (("a", 0, 100), ("b", 1, 100), ("c", 2, 100), ("d", 8, 1)):
        (tmp_path / name).write_bytes(bytes(size))
        os.utime(tmp_path / name, (time.time() - days * 86400,) * 2)
    visitor.sweep(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]
    os.utime(tmp_path / "b", (0, 0))
    visitor.sweep(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
