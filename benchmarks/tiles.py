"""A satellite tile from file to file, beside one with a tenth of the cells."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import rasterio
import xarray as xr
from scipy import sparse
from scipy.interpolate import BSpline

import polynya
from polynya.core.base.seeds import stream
from polynya.core.filling.plan.pieces import TILE
from polynya.core.grid.field import Array

from .measure import markdown, peak_gigabytes

SEED, SIDE = 20261225, 10_980
_BAND = 512


class _Noise:
    """Smooth noise at several scales, made a band of rows at a time."""

    def __init__(self, side: int, weights: dict[int, float], rng: np.random.Generator) -> None:
        self.layers: list[tuple[sparse.csr_array, Array]] = []
        for scale, weight in weights.items():
            basis = BSpline.design_matrix(np.arange(side) / scale, np.arange(-3.0, side // scale + 5), 3)
            self.layers.append((basis, weight * rng.standard_normal((basis.shape[1],) * 2, np.float32)))

    def rows(self, rows: slice) -> Array:
        return np.sum([(basis @ (basis[rows] @ knots).T).T for basis, knots in self.layers], axis=0)


def _write(path: Path, side: int) -> _Noise:
    """A quarter of it lies under ragged clouds, of which the largest are wider than a tile."""
    rng = stream(SEED, "tile", side)
    field = _Noise(side, {scale: scale**0.6 for scale in (4, 16, 64, 256, 1024)}, rng)
    clouds = _Noise(side, {600: 1, 200: 0.5, 60: 0.25, 20: 0.12}, rng)
    level = np.quantile(clouds.rows(slice(None, None, 40)), 0.75)
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 300_000, 0, -10, 5_000_000)}
    with rasterio.open(
        path, "w", "GTiff", side, side, 1, dtype="float32", nodata=np.nan, tiled=True, **place
    ) as image:
        for top in range(0, side, _BAND):
            rows = slice(top, min(top + _BAND, side))
            image.write(
                np.where(clouds.rows(rows) > level, np.nan, field.rows(rows)),
                1,
                ((rows.start, rows.stop), (0, side)),
            )
    return field


def _fill(source: Path, output: Path) -> tuple[float, float]:
    began = time.process_time()
    polynya.fill(source, output=output, executor=1).close()
    return time.process_time() - began, peak_gigabytes()


def _seams(result: xr.Dataset, field: _Noise) -> list[str]:
    """Steps across the tiles' edges over those 3 rows away, within clouds; and how often intervals hold."""
    steps, held = np.zeros((2, 2)), []
    for edge in range(TILE, result.sizes["y"] - TILE // 4, TILE):
        band = result.isel(y=(rows := slice(edge - 9, edge + 9)), simulation=0).load()
        cloudy = (band["flag"] == 1).all("y").to_numpy()
        for k, layer in enumerate(("filled", "simulations")):
            squares = np.square(np.diff(band[layer].to_numpy()[:, cloudy], axis=0)).sum(axis=1)
            steps[k] += squares[8], squares[[5, 11]].mean()
        truth = field.rows(rows)
        held += ((band["lower"] <= truth) & (truth <= band["upper"])).to_numpy()[:, cloudy].ravel().tolist()
    return [*(f"{np.sqrt(across / beside):.2f}" for across, beside in steps), f"{np.mean(held):.0%}"]


def case(side: int) -> tuple[float, float, list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "tile.tif"), Path(folder, "filled.nc")
        field = _write(source, side)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, gigabytes = pool.submit(_fill, source, output).result()
        with xr.open_dataset(output) as result:
            return seconds, gigabytes, _seams(result, field)


def tiles() -> str:
    found = {side: case(side) for side in (round(SIDE / np.sqrt(10)), SIDE)}
    least = min(seconds for seconds, *_ in found.values())
    rows = [
        [
            f"{side:,} × {side:,}",
            f"{seconds / 60:.1f} min",
            f"{seconds / least:.1f}",
            f"{gigabytes:.2f} GB",
            *seams,
        ]
        for side, (seconds, gigabytes, seams) in found.items()
    ]
    head = [
        "Cells",
        "CPU time",
        "÷ the first row",
        "Peak memory",
        "Seam in the mean",
        "Seam in a simulation",
        "95% intervals hold",
    ]
    return (
        "A simulated GeoTIFF under 25% cloud, filled into NetCDF with one worker, 100 simulations and 8 "
        "kept. A seam is the size of the steps across the edges of tiles, within clouds, over that of the "
        "steps 3 cells away: 1 means none. The intervals are scored on those "
        f"rows.\n\n{markdown(head, rows)}"
    )
