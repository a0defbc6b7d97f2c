"""A few frames of a field that a wind carries along, and that slowly forgets its pattern."""

from functools import cached_property

import numpy as np
import scipy  # loads `fft` on first use
from numpy.lib.stride_tricks import sliding_window_view

from ...grid.field import Array, Field
from ..base import Model
from ..parts import Display, Rules
from ..prior import Parameter, Prior
from .any_units import MEAN, RHO, SIGMA, AnyUnitsPrior

_MARGIN = 40  # cells beyond the grid, so that neither the wind nor the correlation comes round again


class DriftPrior(AnyUnitsPrior):
    def start(self, field: Field) -> Array:
        """From the whole shift that best matches the observed cells of each frame to those of the next.

        Wide gaps that are filled under a wrong wind confirm it, so EM would stay wherever it began.
        """
        theta, reach = super().start(field), round(self.bounds["u"][1])
        # Steps, since the broad features of a frame match those of the next under any shift.
        steps = np.stack([np.diff(field.values, axis=axis, append=np.nan) for axis in (1, 2)], 1)
        margins = [(0, 0), (0, 0), (reach, reach), (reach, reach)]
        before = sliding_window_view(np.pad(steps[:-1], margins, constant_values=np.nan), field.shape, (2, 3))
        links, pairs = np.zeros((2, *before.shape[2:4]))
        for shift in np.ndindex(links.shape):
            first = before[:, :, *shift]
            both = ~np.isnan(first + steps[1:])
            first, second, pairs[shift] = first[both], steps[1:][both], both.sum()
            links[shift] = first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or 1)
        if links.any():
            best = np.unravel_index((links * np.sqrt(pairs)).argmax(), links.shape)
            theta[3:] = reach - best[1], reach - best[0], links[best]
        return self.confine(theta, field.shape)


class Drift(Model):
    """Each frame is `memory` times the last one moved by (u, v), plus a fresh field that keeps the variance.

    The fields have the spectrum of a Matérn field of smoothness 1, up to the finest wave that the grid holds.
    """

    name = "drift"
    parameters = (
        MEAN,
        SIGMA,
        RHO,
        Parameter("u", -3, 3, "u", "wind across: columns moved in a frame", example=1.5),
        Parameter("v", -3, 3, "v", "wind down: rows moved in a frame", example=-0.7),
        Parameter(
            "memory", 0.3, 0.98, "a", "memory: a frame's correlation with the last, once moved", example=0.85
        ),
    )
    shape = (32, 32)
    layers = 4

    def simulate(self, theta: Array, inside: Array, count: int, rng: np.random.Generator) -> Array:
        mean, sigma, rho, u, v, memory = theta
        torus = [scipy.fft.next_fast_len(side + _MARGIN, real=True) for side in inside.shape]
        down, across = np.ix_(*(2 * np.pi * np.fft.fftfreq(side) for side in torus))
        # A wave of two cells cannot move by a fraction of a cell.
        amplitude = (np.maximum(abs(down), abs(across)) < 3.1415) / (1 + rho**2 * (down**2 + across**2))
        half = slice(torus[1] // 2 + 1)
        noise = scipy.fft.rfft2(rng.standard_normal((count, self.layers, *torus)))
        waves = noise * amplitude[:, half] / np.sqrt(np.mean(amplitude**2))
        carried = memory * np.exp(-1j * down * v) * np.exp(-1j * across[:, half] * u)
        for frame in range(1, self.layers):
            waves[:, frame] = carried * waves[:, frame - 1] + np.sqrt(1 - memory**2) * waves[:, frame]
        return mean + sigma * scipy.fft.irfft2(waves, torus)[..., : inside.shape[0], : inside.shape[1]]

    @cached_property
    def _prior(self) -> Prior:
        return DriftPrior(self.parameters)

    @cached_property
    def _rules(self) -> Rules:
        return Rules(smallest_side=16)

    @cached_property
    def _display(self) -> Display:
        return Display("Frames in a wind")
