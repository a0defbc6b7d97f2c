import pickle
from itertools import product

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_array_equal

from polynya import InputError
from polynya.core.io.export import filled_dataset, write, write_pieces
from polynya.core.io.grouping import group
from polynya.core.io.read import Upload, describe, read_field
from polynya.core.io.reading import Reading

LAT, LON = ("lat", 50 - np.arange(6.0)), ("lon", np.arange(7.0))


@pytest.fixture
def days(write_netcdf, grid):
    """A file of the given days. Day d is the grid plus d, with column d under cloud and row 0 as land."""

    def make(*numbers, name="sst", lon=LON, calendar="standard", **options):
        values = np.stack([np.where(np.arange(7) == day, np.nan, grid + day) for day in numbers])
        values[:, 0] = np.nan
        time = ("time", np.array(numbers, float), {"units": "days since 2020-01-01", "calendar": calendar})
        return write_netcdf({name: ("time lat lon", values), "lat": LAT, "lon": lon, "time": time}, **options)

    return make


def result_of(field):
    return filled_dataset(field, {"filled": field.fillna(0), "deviation": field * 0}, np.stack([field]), {})


def test_files_give_one_stack_in_date_order_with_one_domain(days, grid, tmp_path):
    paths = [days(3), days(0, 5), days(1)]
    (tmp_path / "notes.csv").write_text("not data")
    stack = read_field(paths, mask="never-observed")
    assert_array_equal(stack.time.dt.day, [1, 2, 4, 6])
    assert_array_equal(stack[:, 5, 6], grid[5, 6] + np.array([0, 1, 3, 5]))
    assert_array_equal(stack.inside, ~np.isnan(grid) & (np.arange(6) > 0)[:, None])
    xr.testing.assert_identical(read_field(tmp_path, mask="never-observed"), stack)
    xr.testing.assert_equal(read_field(paths, time="2020-01-04", mask="never-observed"), stack[2])
    uploads = [Upload(path.name, path.read_bytes()) for path in paths]
    xr.testing.assert_identical(read_field(uploads, mask="never-observed"), stack)


def test_what_is_not_one_stack_is_named(days):
    first = days(0)
    for other, cause in (
        (days(0), "same time, 2020-01-01"),
        (days(1, lon=("lon", np.arange(7.0) + 0.5)), "different grids"),
        (days(1, name="wind"), "different variables"),
        (days(1, calendar="noleap"), "different calendars"),
    ):
        with pytest.raises(InputError, match=f"{first.name} and {other.name} .*{cause}"):
            read_field([first, other])


def test_kindred_files_go_together_and_the_rest_alone(days, tmp_path):
    paths = [days(2), days(0, 1), days(4), days(4), days(3, name="wind"), tmp_path / "lost.nc"]
    found, failures = group(paths, mask="never-observed")
    assert [[frame.label[-1] for frame in stack.frames] for stack in found] == [[*"123"], ["5"], ["5"], ["4"]]
    assert [(failure.path, "not exist" in failure.error) for failure in failures] == [(paths[-1], True)]
    assert [(frame.path, frame.step) for frame in found[0].frames] == [
        (paths[1], 0),
        (paths[1], 1),
        (paths[0], None),
    ]
    # A day filled alone still has land only where no file observes.
    assert found[1].inside[1:, 4].all() and not found[3].inside[:, 3].any()
    copy = pickle.loads(pickle.dumps(found[0]))
    xr.testing.assert_equal(copy.read([2, 0]), found[0].read()[[2, 0]])
    xr.testing.assert_equal(copy.apart()[1].read(0), read_field(paths[1], time=1, mask=copy.inside))


def test_times_that_a_file_lacks_are_reported(days):
    (stack,), (failure,) = group([days(0, 1, 2)], ["2020-01-03", "0", "2021-01-01"])
    assert [(frame.step, frame.asked) for frame in stack.frames] == [(0, "0"), (2, "2020-01-03")]
    assert failure.asked == "2021-01-01"


def test_any_failure_costs_only_its_own_time(days, monkeypatch):
    paths, layers = [days(0, 1, 2), days(3)], Reading.layers
    (whole,), _ = group(paths)

    def faulty(self, steps, *codes):
        if 1 in range(self.shape[0])[steps]:
            raise ZeroDivisionError("bad chunk")
        return layers(self, steps, *codes)

    monkeypatch.setattr(Reading, "layers", faulty)
    (stack,), (failure,) = group(paths)
    assert (len(stack), failure.step, "bad chunk" in failure.error) == (3, 1, True)
    paths[1].unlink()
    lost = {}
    assert_array_equal(whole.read(on_error=lost.__setitem__).count(("y", "x")) > 0, [1, 0, 1, 0])
    assert list(lost) == [1, 3] and whole.read([3], lost.__setitem__).isnull().all()
    with pytest.raises(InputError, match="bad chunk"):
        whole.read()


def test_undated_files_take_the_dates_in_their_names_or_else_their_order(tmp_path, grid):
    for names, times in ((["a_20200103", "b_20200101"], [1, 0]), (["c9", "c10"], [0, 1])):
        (folder := tmp_path / names[0]).mkdir()
        for at, name in enumerate(names):
            np.save(folder / name, grid + at)
        stack = read_field(folder)
        assert_array_equal(stack[:, 0, 0], grid[0, 0] + times)
        assert ("names" if times[0] else "evenly spaced") in stack.notes
    np.save(tmp_path / "grid_2048.npy", grid)
    assert "date" not in read_field([tmp_path / "grid_2048.npy"]).attrs
    with pytest.raises(InputError, match="no dates for the frames of c9"):
        read_field([tmp_path / "c9" / "c9.npy", tmp_path / "a_20200103"])


@pytest.mark.parametrize("suffix", ["nc", "tif"])
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_stack_written_in_pieces_is_the_stack_written_whole(days, tmp_path, suffix, calendar):
    field = read_field(days(0, 1, 2, 3, 59, calendar=calendar), mask="never-observed")
    write(result_of(field), whole := tmp_path / f"whole.{suffix}")
    halves = product((slice(0, 2), slice(2, 3), slice(3, 5)), *[(slice(0, 4), slice(4, None))] * 2)
    pieces = (([part.start for part in parts], result_of(field[parts])) for parts in halves)
    write_pieces(pieces, joined := tmp_path / f"joined.{suffix}", field.shape, "time")
    for name in ("filled", "flag"):
        xr.testing.assert_equal(read_field(joined, name), read_field(whole, name))
    xr.testing.assert_equal(read_field(joined), field.fillna(0).where(field.inside))
    with rasterio.open(f"netcdf:{joined}:filled" if suffix == "nc" else joined) as image:
        assert image.read(5)[image.index(6, 45)] == field[4, 5, 6]


def test_depths_are_never_times(write_netcdf, grid, tmp_path):
    depth, time = ("depth", [0.5, 10.0], {"units": "m"}), ("time", [3], {"units": "days since 2020-01-01"})
    values = ("time depth lat lon", np.stack([grid, grid + 1])[None])
    path = write_netcdf({"v": values, "depth": depth, "time": time, "lat": LAT, "lon": LON})
    assert (read_field(path).dims[0], describe(path).levels) == ("depth", {"depth": ["0.5", "10"]})
    (stack,), _ = group([path])
    assert not stack.joint
    pieces = (((at, 0, 0), result_of(stack.read([at]))) for at in range(2))
    write_pieces(pieces, tmp_path / "filled.nc", (2, *grid.shape), stack.dim)
    saved = xr.load_dataset(tmp_path / "filled.nc")
    assert (saved.filled.dims[0], saved.depth.units, saved.time.dt.day) == ("depth", "m", 4)
    assert saved.filled.sel(depth=10)[0, 0] == grid[0, 0] + 1


def test_a_stack_s_valid_range_holds_that_of_every_file(write_netcdf, grid):
    paths = [
        write_netcdf({"v": ("y x", grid, {"valid_min": -100.0 * day, "valid_max": 100.0 * day})})
        for day in (1, 2)
    ]
    assert (read_field(paths).valid_min, read_field(paths).valid_max) == (-200, 200)
