"""The Sea Ice Index against exact answers, and what ships of it against the real tables."""

import numpy as np
import pandas as pd
import pytest
from support.ice_index import write_index
from typer.testing import CliRunner

import polynya
from benchmarks.ice_index import statistics
from polynya import InputError
from polynya.core.cli import cli
from polynya.core.ice.data.index import STORED_BANDS, index


@pytest.fixture
def own_table(tmp_path, monkeypatch, offline):
    monkeypatch.setenv("POLYNYA_DATA", str(write_index(tmp_path).parent))


def test_a_steady_decline_has_known_anomalies_ranks_and_bands(own_table):
    table = index(download=False)
    summer = table[table["time"].dt.month.between(4, 9)]
    years = summer["time"].dt.year
    np.testing.assert_allclose(summer["anomaly"], -0.05 * (years - 1995.5), atol=0.002)
    np.testing.assert_allclose(summer["p90"] - summer["p10"], 0.05 * 29 * 0.8, atol=0.002)
    assert (summer["rank"] == 2017 - years).all() and (summer["among"] == 38).all()
    days = table.set_index("time")
    assert days.loc[["2016-02-29", "2016-12-25"], "among"].tolist() == [38, 38]  # with 1978, without 1987
    assert "1987-12-25" not in days.index and "1978-10-27" not in days.index
    assert set(table["product"]) == {"Sea Ice Index v4"} and set(table["source"]) == {"NSIDC-0051"}
    later = index(download=False, baseline="1991-2015")
    np.testing.assert_allclose(later["anomaly"][summer.index], -0.05 * (years - 2003), atol=0.002)


@pytest.mark.parametrize("baseline", [(2005, 2034), (2000, 2001), (2010, 1981), 1981, "soon"])
def test_a_baseline_that_the_table_cannot_give_is_refused(own_table, baseline):
    with pytest.raises(InputError, match="baseline"):
        index(download=False, baseline=baseline)


def test_a_table_that_was_saved_again_is_read_whole_or_refused(own_table, tmp_path):
    whole, (path,) = index(download=False), tmp_path.glob("*.csv")
    head, _, *days = path.read_text().splitlines()
    path.write_text("\n".join([head.upper(), *days]))
    pd.testing.assert_frame_equal(index(download=False), whole)
    path.write_text(path.read_text().replace(",", ";"))
    with pytest.raises(InputError, match="header and commas"):
        index(download=False)


def test_the_figure_has_the_years_over_the_bands_and_names_its_product(own_table):
    table = polynya.ice.index(download=False)
    figure = polynya.plot(table)
    curves = {trace.name: trace.y for trace in figure.data}
    assert list(curves) == ["Deciles", "Quartiles", "Median, 1981–2010", "2016", "2015"]
    np.testing.assert_allclose(curves["Median, 1981–2010"] - curves["2016"], 0.05 * 20.5, atol=0.04)
    assert figure.layout.title.text == "Sea Ice Index v4, north"
    assert polynya.plot(table[table["time"].dt.year == 1980]).data[-1].name == "1980"


def test_the_command_tells_of_the_newest_day_and_writes_them_all(own_table, tmp_path):
    command = ["ice", "index", "--offline", "--baseline", "1991-2015", "-o", str(tmp_path / "index.csv")]
    said = CliRunner().invoke(cli, command).output
    assert "2016-12-31" in said and "-0.65 from the 1991–2015 mean, and rank 1 of 38" in said
    assert "sensor's own error" in said
    written = pd.read_csv(tmp_path / "index.csv")
    assert written["extent"].tolist() == index(download=False)["extent"].tolist()
    assert CliRunner().invoke(cli, command).exit_code  # the file exists


def test_the_real_record_low_and_what_ships(real_data, monkeypatch):
    monkeypatch.setenv("POLYNYA_DATA", str(real_data / "ice-checks"))
    table = index(download=False)
    lowest = table.loc[table["extent"].idxmin()]
    assert (str(lowest["time"].date()), lowest["rank"]) == ("2012-09-16", 1)
    assert table["source"].iloc[-1] == "NSIDC-0803"
    pd.testing.assert_frame_equal(
        pd.read_csv(STORED_BANDS, parse_dates=["time"]), statistics(), check_dtype=False
    )
