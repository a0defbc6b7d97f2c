"""Files that earlier versions wrote must still open and give the same answers. Never rewrite them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import polynya
from polynya.core.base import journal, store
from polynya.core.filling.files.checkpoint import FillCheckpoint

HERE = Path(__file__).parent


def replicates():
    """Built on NumPy's legacy generator, whose stream is frozen."""
    rng, cells = np.random.RandomState(0), np.argwhere(np.ones((16, 16)))
    scaled = np.linalg.norm(cells[:, None] - cells, axis=-1) / 3
    smooth = rng.standard_normal((150, 256)) @ np.linalg.cholesky((1 + scaled) * np.exp(-scaled)).T
    return np.reshape(smooth, (150, 16, 16)), rng


def test_the_current_formats_have_stored_files():
    for kind, newest in store.FORMATS.items():
        stored = [store.unpack(HERE / f"{kind}-{number}.safetensors")[0] for number in range(1, newest + 1)]
        assert [card["format"] for card in stored] == list(range(1, newest + 1))
    assert (HERE / f"study-{journal.FORMAT}.jsonl").exists()


def test_a_piece_of_a_filling(tmp_path):
    shutil.copy(HERE / "piece-1.safetensors", tmp_path / "work-key.done")
    outcome, whole = FillCheckpoint(tmp_path, "work").finished("key")
    assert whole and outcome.records == {0: {"observed": 3}}
    assert [doubt.code for doubt in outcome.reports[0].warnings] == ["few-cells"]


def test_estimator():
    smooth, rng = replicates()
    values = smooth[0] + 0.3 * rng.standard_normal((16, 16))
    fit = polynya.fit(values, "gp", estimator=polynya.load(HERE / "estimator-1.safetensors"))
    assert list(fit.theta) == pytest.approx([0.1968, 0.18623], abs=1e-4)


def test_estimator_with_a_posterior():
    smooth, rng = replicates()
    values = smooth[0] + 0.3 * rng.standard_normal((16, 16))
    fit = polynya.fit(values, "gp", estimator=polynya.load(HERE / "estimator-2.safetensors"))
    recorded = [[0.413, 0.01, 1.0], [0.23, 0.1478, 0.35]]
    np.testing.assert_allclose(fit.intervals().to_numpy(), recorded, atol=0.01)


def test_estimator_and_fit_with_a_learned_sampler():
    stored = polynya.load(HERE / "fit-3.safetensors")
    estimator = polynya.load(HERE / "estimator-3.safetensors")
    assert stored.weights_id == estimator.weights_id == "e99232359c9d"
    fit = polynya.fit(stored.field.values, "gp", seed=1, estimator=estimator)
    assert list(fit.theta) == pytest.approx([0.8774, 0.3002], abs=0.02)
    draws = stored.impute(2000, seed=1)[:, 6, 7]
    assert (draws.mean(), draws.std()) == pytest.approx((1.2146, 0.771), abs=0.06)


def test_abc_table():
    smooth, rng = replicates()
    values = smooth * np.exp(0.6 * rng.standard_normal((150, 1, 1)))
    fit = polynya.fit(values, "gh", estimator=polynya.load(HERE / "abc-1.safetensors"))
    recorded = [-0.0222, 0.5331, 0.1544, 0.2195, 1.418]
    assert list(fit.theta) == pytest.approx(recorded, abs=0.01)  # a mode is found on a grid


def test_fit():
    fit = polynya.load(HERE / "fit-1.safetensors")
    recorded = {"mean": -0.317532, "sigma": 0.720125, "rho": 1.331629, "nu": 2.5, "tau": 0.234748}
    assert fit.estimate == pytest.approx(recorded, abs=1e-6)
    assert (fit.method, fit.transform, fit.field.missing.sum()) == ("map", "log", 56)
    assert fit.warnings[0].startswith("At the edge of the prior: nu")
    assert np.nansum(fit.field.values) == pytest.approx(213.682238)
    assert ((fit.impute(2, seed=1) > 0) == np.tri(16, 18, 13, bool)).all()


def test_fit_with_labels():
    data = polynya.load(HERE / "fit-2.safetensors").field.labelled()
    assert (data.name, data.attrs["valid_min"], data["x"].attrs["units"]) == ("depth", 0, "km")
    assert data["x"].values.tolist() == list(range(0, 32, 2))
    assert data["time"].item().isoformat() == "2001-02-30T00:00:00"


def test_fit_with_its_own_estimator():
    fit = polynya.load(HERE / "fit-own-estimator-1.safetensors")
    again = polynya.fit(fit.field.values, "gp", estimator=fit.fitter.own)
    assert fit.estimate == pytest.approx({"tau": 0.697900, "rho": 0.231098}, abs=1e-6)
    assert again.estimate == pytest.approx(fit.estimate, abs=1e-4)
    assert (again.method, again.weights_id) == ("masking", "e9a33519a361")


def test_study_journal(tmp_path):
    path = shutil.copy(HERE / "study-1.jsonl", tmp_path)
    table = polynya.study("gp", ["map"], ["block"], n=5, seed=1, checkpoint=path)
    assert len(table) == 5
    # The recorded time shows that the row was read, not fitted again.
    recorded = {
        "seconds": 0.1437,
        "tau": 0.210479,
        "rho": 0.197409,
        "true_tau": 0.210597,
        "true_rho": 0.197906,
    }
    assert table.loc[3, list(recorded)].to_dict() == recorded


def with_a_covariate(frames):
    """A stack on a fixed pattern, with a gap in its last frame, and the covariate that made the pattern."""
    smooth, _ = replicates()
    values = 5 + smooth[frames] / 2 + smooth[-1]
    values[-1, 4:9, 5:11] = np.nan
    return values, {"height": smooth[-1]}


def test_filler():
    filler = polynya.load(HERE / "filler-1.safetensors")
    result = polynya.fill(with_a_covariate(slice(20, 22))[0], filler, simulations=2000).isel(time=1, y=6, x=7)
    assert "fitted beforehand" in result.attrs["choices"]
    assert (result["filled"].item(), result["deviation"].item()) == pytest.approx((5.040, 0.158), abs=0.02)


class Frames(polynya.Model):
    name, shape, layers = "frames", (8, 8), 2
    parameters = (polynya.Parameter("level", prior=scipy.stats.norm()),)

    def simulate(self, theta, inside, count, rng):
        return theta[0] + rng.standard_normal((count, 2, *inside.shape)).cumsum(axis=1)


class Sloping(polynya.Model):
    name, shape = "sloping", (8, 8)
    parameters = (polynya.Parameter("slope", -1, 1),)

    def covariates(self, rng):
        return {"height": np.tri(8)}

    def simulate(self, theta, inside, count, rng, height):
        return theta[0] * height + rng.standard_normal((count, *inside.shape))

    def hide(self, theta, fields, rng):
        return fields > 1


BRIEFLY = {
    "architecture": "filters",
    "members": 1,
    "width": 8,
    "simulations": 300,
    "epochs": 2,
    "sizes": (1, 1),
}
BRIEFLY |= {"summary_simulations": 50, "summary_epochs": 1}


def test_estimator_with_layers():
    estimator, values = polynya.load(HERE / "estimator-4.safetensors", Frames()), replicates()[0][:2, :8, :8]
    assert polynya.fit(values, Frames(), estimator=estimator).estimate["level"] == pytest.approx(
        -3.9606, abs=1e-3
    )
    values[0, 2:5, 2:5] = np.nan
    draws = polynya.fit(values, Frames(), seed=1, estimator=estimator).impute(2000, 1)[:, 0, 3, 3]
    assert (draws.mean(), draws.std()) == pytest.approx((1.447, 0.918), abs=0.1)


def test_fit_with_a_covariate_and_lost_cells():
    fit = polynya.load(HERE / "fit-4.safetensors", Sloping())
    assert (fit.field.lost.sum(), fit.field.missing.sum(), fit.field.covariates["height"].sum()) == (
        16,
        23,
        36,
    )
    again = polynya.fit(fit.field.values, Sloping(), estimator=fit.fitter.own, lost=fit.field.lost)
    assert again.estimate["slope"] == pytest.approx(0.0004, abs=1e-3) == fit.estimate["slope"]


def test_checkpoint_with_an_encoder(tmp_path):
    path, stages = shutil.copy(HERE / "checkpoint-2.safetensors", tmp_path), set()
    polynya.train(
        Frames(), "masking", checkpoint=path, progress=lambda report: stages.add(report.stage), **BRIEFLY
    )
    assert "Training (absolute)" in stages and "Training (summary)" not in stages
