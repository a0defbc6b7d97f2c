"""Sea ice as a level set: an edge that strays from its usual place, and a pack that thickens behind it."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, ndimage

from ...grid.coasts import true_sea
from ...grid.field import Array, Field, Shape, bounds
from ...grid.masks import random_domain
from ..base import Model
from ..parts import Display, Training
from ..potts.sea_ice import Concentration
from ..prior import Parameter, Prior
from .summary import EdgeSummary
from .usual import CELL_KM, POLES, some_edge, usual_edge

_SHORE = 2  # cells from land, within which a radiometer takes land for ice
_RIM = 0.15  # the concentration on the edge itself
# A day tells little of these, so they are fixed at what suits 1981 to 2010.
_PATCHY, _PATCH_KM = 0.6, 100  # the deviation of the log of the marginal zone's width, and its range
_FRAY_KM, _FRAY_REACH_KM = 14, 20  # the same for the edge's fine detail
_LEAD_KM = 45  # the range of the variations in the pack
_IN_PLACE = "The edge lay in its usual place."


def _matern(shape: Shape, km: float, nu: float, rng: np.random.Generator) -> Array:
    """A Matérn field of unit variance, from its spectrum on a torus that reaches well beyond the grid."""
    cells = km / CELL_KM
    rows, columns = (fft.next_fast_len(side + int(5 * cells), real=True) for side in shape)
    across, along = (
        np.square(2 * np.pi * cells * waves, dtype=np.float32)
        for waves in (fft.fftfreq(rows), fft.rfftfreq(columns))
    )
    amplitudes = (1 + across[:, None] + along) ** np.float32(-(nu + 1) / 2)
    # The first column is its own mirror image, of which the transform keeps half the variance.
    amplitudes[:, 0] *= np.sqrt(2)
    variance = 4 * np.square(amplitudes[:, 1:]).sum() + np.square(amplitudes[:, 0]).sum()
    noise = rng.standard_normal((*amplitudes.shape, 2), np.float32).view(np.complex64)[..., 0]
    field = fft.irfft2(noise * amplitudes, (rows, columns), norm="forward")
    return field[: shape[0], : shape[1]] / np.sqrt(variance)


def offshore(sea: Array) -> Array:
    return ndimage.binary_erosion(sea, iterations=_SHORE, border_value=1)


def _some_sea(shape: Shape, rng: np.random.Generator) -> Array:
    """A training domain: a whole pole, the usual grid, or a sea between true or made-up coasts."""
    sea, kind = true_sea(POLES[int(rng.random() < 0.3)]), rng.random()
    if kind < 0.25:
        return offshore(sea)
    if kind < 0.4:
        return np.ones(shape, bool)
    rows, columns = np.exp(rng.uniform(np.log(24), np.log(170)) + rng.normal(0, 0.2, 2)).astype(int)
    top, left = (
        rng.integers(max(side - size, 1)) for side, size in zip(sea.shape, (rows, columns), strict=True)
    )
    inside = sea[top : top + rows, left : left + columns]
    inside = offshore(inside if kind < 0.7 else random_domain(inside.shape, rng))
    return inside if inside.sum() > 100 else np.ones_like(inside)


def in_words(theta: Array) -> list[str]:
    shift, wobble, reach, width = (f"{abs(round(km, -1)):,.0f} km" for km in theta[:4])
    way = "poleward" if theta[0] > 0 else "equatorward"
    return [
        f"The edge lay {shift} {way} of its usual place." if round(theta[0], -1) else _IN_PLACE,
        f"It strayed about {wobble} to either side of that.",
        f"Its bulges reached about {reach} along it.",
        f"The ice stayed loose for about {width} behind it.",
        "Deep in the pack, " + ("ice covered the sea." if theta[4] > 0.995 else f"{theta[4]:.0%} was ice."),
        f"Leads and floes varied that by {100 * theta[5]:.1f} percentage points.",
    ]


class EdgePrior(Prior):
    def support(self, name: str) -> tuple[float, float]:
        return {"shift": (-5000.0, 5000.0), "pack": (_RIM, 2.0), "leads": (0.0, 1.0)}.get(name, (1.0, 2000.0))


class Offshore(Concentration):
    def domain(self, field: Field) -> Field:
        """What was observed along a shore is left out. Its gaps are still drawn."""
        kept = offshore(super().domain(field).inside) | field.missing
        return Field(np.where(kept, field.values, np.nan), kept, field.labels, field.covariates)

    def window(self, field: Field) -> tuple[slice, slice]:
        return slice(None), slice(None)


class IceEdge(Model):
    """`usual` is the shift at which the edge passes through a cell, and `spread` scales a shift there."""

    name = "ice-edge"
    parameters = (
        Parameter(
            "shift", -700, 900, "δ", "shift: how far the edge lies poleward of its usual place, in km",
            normal=(50, 250), example=100,
        ),
        Parameter(
            "wobble", 25, 400, "σ", "wobble: how far it strays to either side of that, in km",
            log=True, example=120,
        ),
        Parameter(
            "range", 40, 600, "ρ", "range: how far along the edge a bulge reaches, in km",
            log=True, example=200,
        ),
        Parameter(
            "width", 15, 500, "w", "width: how far behind the edge the ice stays loose, in km",
            log=True, example=100,
        ),
        Parameter(
            "pack", 0.55, 1.15, "c", "pack: the concentration deep in the pack, before it is cut to 1",
            example=1,
        ),
        Parameter(
            "leads", 0.008, 0.2, "τ", "leads: how much the concentration varies about that",
            log=True, example=0.04,
        ),
    )  # fmt: skip
    _methods = ("em",)

    def covariates(self, rng: np.random.Generator) -> dict[str, Array]:
        return some_edge(self.shape, rng, centred=True)

    def covariates_for(self, data: Any) -> dict[str, Any]:
        from ...io.arrays import canonical, with_input_names

        image = canonical(data.squeeze())
        return {name: with_input_names(image.copy(data=own)) for name, own in usual_edge(image).items()}

    def simulate(  # type: ignore[override]
        self, theta: Array, inside: Array, count: int, rng: np.random.Generator, usual: Array, spread: Array
    ) -> Array:
        shift, wobble, reach, width, pack, leads = theta.tolist()
        fields = np.zeros((count, *inside.shape), np.float32)
        along_edge = inside / np.square(1 + np.square((usual - shift) / (1.5 * wobble)))
        for field in fields:
            # The bulges cancel along the edge, so that `shift` is where this very day's edge lies.
            bulges = _matern(field.shape, reach, 1.5, rng)
            bulges -= np.average(bulges, weights=along_edge)
            depth = spread * (usual - shift + wobble * bulges)
            window = bounds(inside & (depth > -4 * _FRAY_KM))
            shape = field[window].shape
            depth = depth[window] + _FRAY_KM * _matern(shape, _FRAY_REACH_KM, 1, rng)
            ice = inside[window] & (depth > 0)
            widths = width * np.exp(_PATCHY * _matern(shape, _PATCH_KM, 1.5, rng)[ice])
            loose = np.exp(-depth[ice] / widths)
            texture = leads * _matern(shape, _LEAD_KM, 1, rng)[ice]
            field[window][ice] = (pack - (pack - _RIM) * loose + texture).clip(0, 1)
        return fields

    @cached_property
    def _prior(self) -> Prior:
        return EdgePrior(self.parameters)

    @cached_property
    def _rules(self) -> Concentration:
        return Offshore(smallest_side=8, value_range=(0.0, 1.0))

    @cached_property
    def _training(self) -> Training:
        recipe = {"em": {"simulations": 120_000, "width": 128}}
        return Training(self, EdgeSummary, recipe, _some_sea, (), covariates=some_edge, most_filled=80 * 80)

    @cached_property
    def _display(self) -> Display:
        return Display("Ice edge", in_words=in_words)
