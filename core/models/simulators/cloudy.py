"""A field under clouds that prefer its low values, or its high ones."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...grid.field import Array, Field, Shape
from ..base import Model
from ..isotropic.matern import maximise, posterior
from ..isotropic.process import GaussianModel, GaussianTraining, Process
from ..parts import Display, Likelihood, Rules, Training
from ..prior import Parameter, Prior
from .any_units import MEAN, RHO, SIGMA, AnyUnitsPrior

_NOISE = 0.001  # relative; the least that a Matérn fit allows


def _clouds(shape: Shape, rng: np.random.Generator) -> Array:
    """Billows of any width and raggedness, so that no network counts on one kind. Their variance is 1."""
    width, ragged = rng.uniform(2, 6), rng.uniform(0, 0.3)
    smooth, rough = (ndimage.gaussian_filter(rng.standard_normal(shape), w) for w in (width, width / 4))
    billows = smooth / smooth.std() + ragged * rough / rough.std()
    return billows / billows.std()


class Cloudy(GaussianModel):
    """A Matérn field Z of smoothness 1 is lost where √(1 − γ²) C − γ Z is highest, for a cloud field C."""

    name = "cloudy"
    parameters = (
        MEAN,
        SIGMA,
        RHO,
        Parameter(
            "preference", -0.8, 0.8, "γ", "preference: above 0 clouds hide low values, below 0 high ones",
            example=0.6,
        ),
    )  # fmt: skip
    shape = (48, 48)
    _methods = ("em", "masking", "map")
    condition = Model.condition  # kriging would ignore what the clouds say

    def process(self, theta: Array) -> Process:
        return Process(theta[0], theta[1], theta[2], 1.0, _NOISE * theta[1])

    def hide(self, theta: Array, fields: Array, rng: np.random.Generator) -> Array:
        preference, lost = theta[3], []
        for values in (fields - theta[0]) / theta[1]:
            thickness = np.sqrt(1 - preference**2) * _clouds(values.shape, rng) - preference * values
            lost.append(thickness > np.quantile(thickness, 1 - rng.triangular(0, 0.5, 0.8)))
        return np.array(lost)

    @cached_property
    def _prior(self) -> Prior:
        return AnyUnitsPrior(self.parameters)

    @cached_property
    def _rules(self) -> Rules:
        return Rules(smallest_side=16)

    @cached_property
    def _training(self) -> Training:
        return GaussianTraining(self, shared=("rho",))

    @cached_property
    def _likelihood(self) -> Likelihood:
        """That of the observed cells alone, as if the clouds had no preference."""
        ranges = np.log(self._prior.bounds["rho"])
        box = np.array([ranges, [1, 1], np.log([_NOISE] * 2)]).T

        def peak(field: Field, checkpoint: Callable[[], object]) -> tuple[Array, bool]:
            start = np.array(self.process(self._prior.start(field)))
            mode, ended = maximise(field, start, box, checkpoint)
            return np.append(mode[:3], 0), ended

        def draws(
            field: Field, mode: Array, n: int, rng: np.random.Generator, checkpoint: Callable[[], object]
        ) -> Array:
            found = posterior(field, np.array(self.process(mode)), box, n, rng, checkpoint)
            return np.column_stack([found[:, :3], np.zeros(n)])

        return Likelihood(self.log_likelihood, peak, None, self._prior.confine, draws)

    @cached_property
    def _display(self) -> Display:
        return Display("Clouds with a preference", semivariance=self.semivariance)
