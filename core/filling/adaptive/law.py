"""A fitted member of the family as the law of a problem, in the data's units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...base.progress import Reporter
from ...base.store import Arrays
from ...grid.field import Array
from ...grid.geometry import cell_size
from ...io.sources.source import Cube
from ...models.links import Scale
from ..noise import JointNoise
from ..recipe import FillReport, Problem
from ..request import AUTOMATIC
from ..summaries import GapDraws, Tally
from .estimation import Member
from .frames import PATTERN, LatentFrames, Units
from .informative import Preference
from .simulation import GapSimulator
from .single_matern import single_matern

METHOD = "composite likelihood"
_HEADROOM = 0.75  # deviations above the largest value observed


def report_of(cube: Cube, frames: LatentFrames, member: Member, units: Units, scale: Scale) -> FillReport:
    """The estimates, led by the five of `matern`, and the choices in words."""
    covariance, said = member.dependence.covariance, []
    main, nugget = single_matern(covariance, max(cube.shape[-2:]))
    rows, columns = (cube[name].to_numpy() for name in "yx")
    # Angles are as on a map: anticlockwise from east. A plain matrix has its first row on top.
    north_last = rows[-1] > rows[0] and not np.array_equal(rows, np.arange(len(rows)))
    angle = main.angle * (1 if north_last == (columns[-1] >= columns[0]) else -1)
    found = {
        "mean": units.shift,
        "sigma": units.spread * np.sqrt(main.variance),
        "rho": main.rho,
        "nu": main.nu,
        "tau": units.spread * np.sqrt(nugget),
        "ratio": main.ratio,
        "angle": angle,
    }
    if size := cell_size(cube):
        found["rho_km"] = main.rho * size[1]
    if main.ratio > 1.4:
        said.append(f"Features are {main.ratio:.1f} times as long as wide, at {angle:.0f}° from the x axis.")
    if not 0.9 < frames.aspect < 1.1:
        said.append(f"Cells are {frames.aspect:.2g} times as tall as wide, and distances allow for it.")
    if frames.space.wraps:
        said.append("Longitude wraps round.")
    if not frames.space.inside.all():
        across = "Cells inform each other across land, which scored better."
        said.append("Land is a barrier." if member.barriers else across)
    if len(frames.values) > 1:
        found["memory"] = main.memory * units.step
        said.append(f"{len(frames.values)} times inform each other.")
    if PATTERN in member.stages and member.dependence.weights[:2].max() > 0.3:
        said.append(
            "They share a lasting pattern." if len(cube) > 1 else "The filler's lasting pattern guides it."
        )
    said += ["Whole sites were hidden to fit it."] * frames.sites
    for name, gain in member.gains.items():
        if gain:
            outcome = f"cut the error by {gain:.0%}" if gain >= 0.005 else "gained little"
            said.append(f"In cross-validation, {name} {outcome}.")
        elif name.startswith("the covariate"):
            said.append(f"In cross-validation, {name} gained nothing, and was left out.")
    said.append("Intervals follow the local roughness.")
    guides = [name for name, gain in member.gains.items() if gain]
    estimate = {name: float(value) for name, value in found.items()}
    details: dict[str, str | float] = {"guides": "; ".join(guides)} if guides else {}
    return FillReport(AUTOMATIC, METHOD, scale.link.name, estimate, choices=said, details=details)


def capped(scale: Scale, highest: float, units: Units) -> Scale:
    """Deep in a gap, the far tail of an exponential would swamp the mean.

    `highest` is in the data's units.
    """
    if not scale.link.name:
        return scale
    furthest = scale.link.forward(np.array(highest)) + units.spread * _HEADROOM
    return replace(scale, high=min(scale.high, float(scale.link.inverse(furthest))))


@dataclass(frozen=True, eq=False)
class Gaussian:
    problem: Problem
    frames: LatentFrames
    member: Member
    units: Units
    scale: Scale
    simulations: int
    report: FillReport
    preference: Preference | None

    def condition(self, rng: np.random.Generator, progress: Reporter) -> "LatentDraws":
        problem, units, given = self.problem, self.units, None
        if problem.earlier:
            mean = (problem.earlier["mean"] - units.shift) / units.spread
            given = problem.given, mean, (problem.earlier["departures"] / units.spread).astype(np.float32)
        simulator = GapSimulator(self.frames, self.member, problem.gaps, given, progress, self.preference)
        return LatentDraws(self, simulator, rng)


class LatentDraws(GapDraws):
    """Batches are in standard units. Those are normal, or nearly so, and their mean needs no draws."""

    def __init__(self, law: Gaussian, simulator: GapSimulator, rng: np.random.Generator) -> None:
        self.law, self.simulator, self.rng = law, simulator, rng
        self.tally = Tally()
        self.on_boundary = law.problem.boundary[law.problem.gaps]
        self.boundary_draws = list[Array]()

    def batches(self, size: int) -> Iterator[Array]:
        noise = self.law.problem.noise or JointNoise.of(self.rng)
        for draws in self.simulator.batches(self.law.simulations, size, self.rng, noise):
            self.tally.add(draws.T)
            self.boundary_draws.append(draws[self.on_boundary])
            yield draws.T

    def seen(self, batch: Array) -> Array:
        latent = self.law.units.latent(batch)
        return latent if self.law.scale.plain else self.law.scale.seen(latent)

    def layers(self) -> Sequence[Array]:
        mean, reach = self.simulator.mean(), self.tally.reach
        moments = self.law.scale.moments(
            self.law.units.latent(mean), self.law.units.spread * self.tally.deviation
        )
        return *moments, self.seen(mean - reach), self.seen(mean + reach)

    def boundary(self) -> Arrays:
        mean = self.simulator.mean()[self.on_boundary]
        departures = np.hstack(self.boundary_draws) - mean[:, None].astype(np.float32)
        size = np.float32 if 1e-30 < self.law.units.spread < 1e30 else float
        return {
            "mean": self.law.units.latent(mean),
            "departures": departures.astype(size) * size(self.law.units.spread),
        }
