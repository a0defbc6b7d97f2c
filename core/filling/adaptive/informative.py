"""Informative gaps: those that depend on the values that they hide, as when clouds prefer cold water.

The gaps are taken for the part of a smooth field, the cover, that lies above a threshold. Their shape shows
the cover between them too, where it can be compared with the values. This is Heckman's correction, in space.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, optimize, special

from ...base.doubts import Doubt
from ...grid.field import Array, Window
from ...grid.variogram import semivariogram, spread_lags
from .frames import LatentFrames

CODE = "informative-gaps"

_SIDE, _LEAST_SIDE = 384, 16  # of the square that is tested in a large frame; and of any frame
_LEAST_SEEN = 400
_SHARES = 0.05, 0.95  # of gaps, in a frame that can tell anything
_BEYOND_RIM = 9  # a squared distance from a gap, in cells
_SPECK = 5  # cells across, from which a gap is no speck
_LEAST_SLOPE = 0.22
_SUSPECTED, _SURE = 1.2, 2.2  # the least z-score among the tests
# These were tuned on real images. Observed cells show less of the dependence than the gaps hold.
_GAIN, _STRONGEST, _CERTAIN = 1.4, 0.75, 0.2
_DOUBT = 0.3  # the deviation of a correlation that is sure


def _cover(gaps: Array, domain: Array) -> Array:
    """Its mean given the gaps (frame, y, x), by rounds of smoothing and of truncation at the threshold."""
    threshold = -special.ndtri(np.clip(gaps.sum(axis=(1, 2), keepdims=True) / domain.sum(), 0.01, 0.99))
    side, smooth = np.where(gaps, 0.6, -0.6), np.zeros(gaps.shape)  # 0.6 is its deviation about `smooth`
    for _ in range(6):
        room = (smooth - threshold) / side
        cover = smooth + side * domain * np.sqrt(2 / np.pi) / special.erfcx(-room / np.sqrt(2))
        smooth = ndimage.gaussian_filter(cover, (0, 2, 2))
    return np.where(domain, cover, np.nan).astype(np.float32)


def _spectrum(values: Array) -> Array:
    """By cosine wave (y, x): that of the sum of smooth fields which best fits the semivariogram."""
    lags = spread_lags(max(values.shape[1:]) / 2, 12)
    rises = semivariogram(values, lags)[0]
    lags, rises = lags[rises > 0], rises[rises > 0]
    down, across = (np.pi * (np.arange(size) + 0.5) / size for size in values.shape[1:])
    widths = np.append(0, 2 ** np.arange(np.log2(max(values.shape[1:])) - 1))[:, None, None]
    parts = (1 + widths**2 * (4 - 2 * np.add.outer(np.cos(down), np.cos(across)))) ** -3
    parts /= parts.mean(axis=(1, 2), keepdims=True)
    alike = [parts.mean(at) @ np.cos(np.outer(own, lags)) / len(own) for at, own in ((2, down), (1, across))]
    design = (1 - np.mean(alike, axis=0)).T / rises[:, None]
    ridge, target = np.diag(0.1 * design.max(axis=0)), np.repeat([1, 0], [len(lags), len(parts)])
    weights = optimize.nnls(np.vstack([design, ridge]), target, maxiter=1000)[0]
    return (np.tensordot(weights, parts, 1) + 0.01 * rises.min(initial=1)).astype(np.float32)


def _filtered(values: Array, gains: Array) -> Array:
    return fft.idctn(fft.dctn(values, axes=(1, 2), norm="ortho") * gains, axes=(1, 2), norm="ortho")


def _without_means(groups: Array, seen: Array) -> Callable[[Array], Array]:
    groups = groups[seen]
    counts = np.maximum(np.bincount(groups), 1)

    def centred(values: Array) -> Array:
        found = np.zeros_like(values)
        found[seen] = values[seen] - (np.bincount(groups, values[seen]) / counts)[groups]
        return found

    return centred


def _regression(values: Array, spectrum: Array, cover: Array, groups: Array) -> tuple[float, float]:
    """The slope on the cover by generalised least squares, with a mean for each group; and its z-score.

    A few steps of conjugate gradients give the cells' weights. The score is valid for any weights.
    """
    # The cover is first made as smooth as the values are.
    guide = _filtered(np.nan_to_num(cover), spectrum / (_spectrum(cover) + 0.3 * spectrum))
    centred = _without_means(groups, ~np.isnan(values))
    weights, left, direction, before = np.zeros_like(guide), centred(guide), np.zeros_like(guide), 1.0
    for _ in range(12):
        step = centred(_filtered(left, 1 / spectrum))
        size = np.sum(left * step, axis=(1, 2), keepdims=True) + 1e-20
        direction, before = step + size / before * direction, size
        effect = centred(_filtered(direction, spectrum))
        length = size / (np.sum(direction * effect, axis=(1, 2), keepdims=True) + 1e-20)
        weights, left = weights + length * direction, left - length * effect
    # The frames may be independent, or all alike.
    variance = max(np.sum(own * _filtered(own, spectrum)) for own in (weights, weights.sum(0, keepdims=True)))
    score = np.nansum(weights * values)
    return float(score / max(np.sum(weights * guide), 1e-20)), float(score / np.sqrt(max(variance, 1e-20)))


def _standard(values: Array) -> tuple[Array, Array]:
    """Each frame in its own standard units, and their spectrum."""
    values = values - np.nanmean(values, axis=(1, 2), keepdims=True)
    values = (values / (np.nanstd(values, axis=(1, 2), keepdims=True) + 1e-30)).astype(np.float32)
    return values, _spectrum(values)


def _rise_from_gaps(values: Array, away: Array) -> float:
    """The sum of the steps that lead away from a gap, within four cells. `away` is the squared distance."""
    near = np.where(away <= 16, values, np.nan)
    return float(sum(np.nansum(np.diff(near, axis=at) * np.sign(np.diff(away, axis=at))) for at in (1, 2)))


def _slope(values: Array, residual: Array, gaps: Array, domain: Array) -> tuple[float, bool]:
    """Of the residual on the cover, and whether it is sure.

    It is 0 unless every test agrees, as sensors can mimic a dependence.
    """
    tested, cover = _standard(residual), _cover(gaps, domain)
    by_frame = np.indices(gaps.shape)[0] * (_BEYOND_RIM + 1)
    away = np.square([ndimage.distance_transform_edt(~own) for own in gaps]).round().astype(int)
    by_rim = by_frame + np.minimum(away, _BEYOND_RIM)
    # Thin cloud cools the rim of a gap, so each distance from one first has a mean of its own.
    if abs(beyond_rim := _regression(*tested, cover, by_rim)[1]) < _SUSPECTED:
        return 0.0, False
    sign, (slope, score) = np.sign(beyond_rim), _regression(*tested, cover, by_frame)
    # A cooled rim can turn the slope round, but then it leans the other way itself.
    standard = _standard(values)
    if sign * score < 2.5 or sign * _rise_from_gaps(standard[0], away) >= 0:
        return 0.0, False
    # A screening for cloud removes cold specks, whatever lies under the clouds themselves.
    wide, in_wide = ndimage.binary_opening(gaps, np.ones((1, _SPECK, _SPECK))), np.inf
    if wide.mean() > _SHARES[0] / 5:
        in_wide = sign * _regression(*tested, _cover(wide, domain), by_frame)[1] + 0.7  # it is a weaker test
    # Cooled rims reach the residual through the stages too, at any distance.
    least = min(sign * beyond_rim, sign * _regression(*standard, cover, by_rim)[1], in_wide)
    return slope * (least > _SUSPECTED), least > _SURE and abs(slope) > _LEAST_SLOPE


def _square(gaps: Array, observed: Array) -> Window:
    """The part of the frames that has most of both, in a size that is quick to transform."""
    tall, wide = (fft.prev_fast_len(min(size, _SIDE), real=True) for size in gaps.shape[1:])
    tops = range(0, gaps.shape[1] - tall + 1, tall // 2 + 1)
    lefts = range(0, gaps.shape[2] - wide + 1, wide // 2 + 1)
    squares = [np.s_[top : top + tall, left : left + wide] for top in tops for left in lefts]
    return max(squares, key=lambda own: min(map(np.count_nonzero, (gaps[:, *own], observed[:, *own]))))


@dataclass(frozen=True, eq=False)
class Preference:
    """The gaps' preference for low or high values: the `correlation` of a gap's error with the cover."""

    correlation: float  # 0 if it is only suspected
    deviation: float  # of the correlation, between simulations
    cover: Array  # over its mean in the frame's observed cells
    spreads: Array  # of each frame's residual

    @classmethod
    def of(cls, frames: LatentFrames, residual: Array) -> "Preference | None":
        """None unless the `residual`, which the stages leave, is seen to follow the cover."""
        # Cells that no frame of many observes are probably land.
        domain = frames.space.inside & (frames.observed.any(axis=0) | (frames.with_values < 5))
        gaps, spreads = frames.gaps & domain, np.ma.masked_invalid(residual).std(axis=(1, 2)).filled(0)
        square = _square(gaps, frames.observed)
        shares = gaps[:, *square].sum(axis=(1, 2)) / max(domain[square].sum(), 1)
        varied = np.ma.masked_invalid(residual[:, *square]).std(axis=(1, 2)).filled(0) > 1e-6
        used = np.flatnonzero((shares > _SHARES[0]) & (shares < _SHARES[1]) & varied)
        part = used[:: 1 + (len(used) - 1) * domain[square].size // _SIDE**2 if len(used) else 1], *square
        if frames.sites or min(domain[square].shape) < _LEAST_SIDE or frames.exact[part].sum() < _LEAST_SEEN:
            return None
        slope, sure = _slope(frames.continued[part], residual[part], gaps[part], domain[square])
        if not slope:
            return None
        cover = _cover(gaps, domain)
        cover -= np.ma.masked_array(cover, ~frames.observed).mean(axis=(1, 2), keepdims=True).filled(np.inf)
        correlation = float(np.clip(_GAIN * slope, -_STRONGEST, _STRONGEST))
        law = (correlation, _DOUBT) if sure else (0.0, abs(correlation) / 1.5)
        return cls(*law, np.fmax(cover, 0), spreads)

    def shifts(self, gaps: Array, deviations: Array) -> Array:
        """For each gap, at a correlation of 1. The cover says little of a value that is nearly certain."""
        certain = _CERTAIN * self.spreads[np.nonzero(gaps)[0]]
        return self.cover[gaps] * deviations**3 / (deviations**2 + certain**2 + 1e-30)

    @property
    def doubt(self) -> Doubt:
        kind, way = ("low", "lowered") if self.correlation < 0 else ("high", "raised")
        return Doubt(
            CODE,
            f"The gaps depend on the values: they tend to hide {kind} ones. The filling is {way} to allow "
            "for that, and its intervals are widened, but some bias may remain.",
        )
