"""Files as people download them, against answers that were worked out separately."""

import json

import numpy as np
import pandas as pd
import pytest

from polynya import InputError
from polynya.core.grid.geometry import cell_areas, cell_aspect, lonlat, polar_grid
from polynya.core.ice.data.local import RECORD, LocalFiles
from polynya.core.ice.data.paper_days import CHECKSUMS, PAPER_DAYS
from polynya.core.io.nsidc.products import NO_VALUE, POLE_HOLE, SPATIAL, TEMPORAL
from polynya.core.io.read import Upload, describe, read_field


@pytest.fixture
def sample(real_data):
    entries = json.loads((real_data / "samples" / "expected.json").read_text())

    def find(start):
        (entry,) = (entry for entry in entries if entry["file"].startswith(start))
        return real_data / "samples" / entry["file"], entry["expected"]

    return find


def assert_summary(values, expected, scale=1.0):
    values = np.asarray(values) * scale
    assert np.isfinite(values).sum() == expected["valid"]
    found = [np.nanmin(values), np.nanmax(values), np.nanmean(values)]
    assert found == pytest.approx([expected[key] for key in ("min", "max", "mean")], rel=1e-8, abs=1e-6)


def test_the_papers_days_match_the_reference(real_data, monkeypatch):
    monkeypatch.setenv("POLYNYA_DATA", str(real_data))
    days = LocalFiles.on_disk("north").paths[RECORD]
    reference = pd.read_csv(real_data / "sea-ice-v4" / "reference.csv", index_col="year")
    for date in PAPER_DAYS:
        day, row = read_field(days[date]), reference.loc[date.year]
        window, areas, published = day[150:369, 49:248], cell_areas(day) / 1e6, day.published.to_numpy()
        assert (window.isnull() & window.inside).sum() == row.missing_in_window
        assert np.nansum(areas * published) == pytest.approx(row.area_as_published, rel=1e-4)
        assert areas[published >= 0.15].sum() == pytest.approx(row.extent_as_published, rel=1e-4)
        assert day.attrs["date"] == date.isoformat()
        assert ("whole day" in day.attrs.get("notes", "")) == (date.year in (1981, 1983, 1984, 1986))


def test_checksums_are_the_published_ones(real_data):
    words = (real_data / "sea-ice-v4" / "SHA256SUMS").read_text().split()
    ours = CHECKSUMS
    assert ours == dict(zip(words[1::2], words[::2], strict=True))


@pytest.mark.parametrize(
    ("start", "variable"),
    [
        *(
            (start, None)
            for start in ("sic_psn25", "seaice_conc_daily_sh", "seaice_conc_monthly", "nt_", "N_")
        ),
        *(("NSIDC0081", f"F{satellite}_ICECON") for satellite in (16, 17, 18)),
        ("ice_conc", None),
    ],
)
def test_ice_products_under_any_name(sample, start, variable):
    path, expected = sample(start)
    date, expected = expected.get("time"), expected.get(variable, expected)
    day = read_field(Upload("misleading.csv", path.read_bytes()), variable, interpolated="keep")
    assert_summary(day, expected, 100 if start == "ice_conc" else 1)
    assert (~day.inside).sum() == sum(expected.get(key, 0) for key in ("land", "coast", "lake"))
    assert cell_areas(day)[day.to_numpy() >= 0.15].sum() / 1e6 == pytest.approx(
        expected["extent_1e6km2"], abs=1e-4
    )
    assert (day.gap == NO_VALUE).sum() == expected["missing"]
    assert day.attrs["quantity"] == "sea-ice concentration"
    np.testing.assert_array_equal(day, day.published)
    if "pole_hole" in expected:
        assert (day.gap == POLE_HOLE).sum() == expected["pole_hole"]
    if date:
        assert day.attrs["date"] == date[:10]


def test_version_6_tells_its_gaps_apart(sample):
    path, expected = sample("sic_psn25")
    day = read_field(path)
    counts = [int((day.gap == kind).sum()) for kind in (POLE_HOLE, SPATIAL, TEMPORAL)]
    assert counts == [
        expected[key] for key in ("pole_hole_interp_bit32", "tb_spatial_interp", "temporal_interp")
    ]
    np.testing.assert_array_equal(day.isnull(), (day.gap > 0) | ~day.inside)


def test_several_satellites_are_listed(sample):
    with pytest.raises(InputError, match="F16_ICECON, F17_ICECON, F18_ICECON"):
        read_field(sample("NSIDC0081")[0])


def test_cell_areas_match_the_producers_table(sample):
    path, expected = sample("NSIDC0771")
    table = read_field(path)
    assert_summary(table, expected, 1e-6)
    np.testing.assert_allclose(cell_areas(polar_grid("north")), table / 1e6, rtol=1e-5)


@pytest.mark.parametrize(
    ("start", "hemisphere"), [("seaice_conc_monthly", "north"), ("seaice_conc_daily", "south")]
)
def test_version_4_lies_on_the_polar_grid(sample, start, hemisphere):
    np.testing.assert_allclose(
        lonlat(read_field(sample(start)[0])), lonlat(polar_grid(hemisphere)), atol=1e-6
    )


def test_axes_in_kilometres_give_the_files_own_latitudes(sample):
    path, expected = sample("ice_conc")
    day = read_field(path)
    assert day.y[[0, -1]].to_numpy().tolist() == expected["yc_first_last"]
    np.testing.assert_allclose(lonlat(day)[1], read_field(path, "lat", mask="none"), atol=1e-4)


def test_cloudy_temperatures(sample):
    path, expected = sample("alboran")
    stack, contents = read_field(path), describe(path)
    assert (contents.main, contents.masks, contents.times[-1]) == ("SST", ["mask"], expected["time"][1][:10])
    assert stack.inside.sum() == expected["sea_cells"]
    assert stack.y[[0, -1]].to_numpy().tolist() == expected["lat_first_last"]
    assert cell_aspect(stack) == pytest.approx(1 / np.cos(np.radians(36)), rel=0.01)
    assert_summary(stack, expected["all_times_sea"])
    for label, step in zip(contents.times, expected["per_time"], strict=True):
        day = read_field(path, time=label)
        assert_summary(day, step)
        assert (day.isnull() & day.inside).sum() == step["missing"]


@pytest.mark.parametrize(("start", "shape"), [("test.ag", (115, 80)), ("meuse", (104, 78))])
def test_text_samples(sample, start, shape):
    path, expected = sample(start)
    field = read_field(path)
    assert field.shape == shape
    assert_summary(field, expected)
    np.testing.assert_array_equal(np.diff(field.x), 40)
