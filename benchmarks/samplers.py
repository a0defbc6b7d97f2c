"""The learned sampler: against models' own samplers, on models that have none, its speed, and its check.

`python -m benchmarks.samplers` learns `pretrained/gp-sampler.safetensors` again.
"""

import json
import runpy
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import polynya
from polynya.core.base import store
from polynya.core.base.compute import choose_device, one_thread, run_tasks
from polynya.core.base.files import PRETRAINED, ROOT, cache_folder
from polynya.core.base.progress import silent
from polynya.core.base.seeds import stream
from polynya.core.estimators.fitter import Fitter
from polynya.core.estimators.library import shipped
from polynya.core.grid.field import Array, Field
from polynya.core.models.base import Model
from polynya.core.models.registry import MODELS
from polynya.core.networks.estimator import NeuralEstimator
from polynya.core.networks.sampler.settings import sampler_settings
from polynya.core.networks.sampler.simulated import simulated_groups, supports_of
from polynya.core.networks.sampler.training import SamplerTrainer
from polynya.core.networks.training.adapting import adapted_weights
from polynya.core.networks.training.posterior import with_posterior
from polynya.core.plots.studies import case_name
from polynya.core.studies import stored
from polynya.core.studies.assessment import Design, errors_of, run_study, score
from polynya.core.studies.checking import FIELDS, check_sampler
from polynya.core.studies.faults import FAULTS, with_fault

from .measure import markdown, ratio_of_roots, seconds, timed
from .speed import cases, fit_all

SEED = 20_270  # for these scores alone
CASES = {"gp": 300, "potts": 300}
GAPS = (("block", None), ("clouds", 0.5), ("random", 0.2))
_PRESETS = {"gp": "full", "potts": "quick"}
_DRAWS = 16  # behind a field's CRPS


def learn(name: str, path: Path) -> NeuralEstimator:
    """What `train(name, sampler="learned")` does, but from the shipped network in place of a new one."""
    model, settings, began = (
        MODELS[name],
        sampler_settings(MODELS[name], _PRESETS[name], {}),
        time.perf_counter(),
    )
    groups = simulated_groups(model, settings.simulations, 1, silent)
    trainer = SamplerTrainer(supports_of(groups)[0], settings, 1, choose_device())
    law, network = trainer.run(group.example(model._prior) for group in groups), shipped(model, "em")
    card = {**network.card, "sampler": {**law.card(), "history": trainer.risks}}
    estimator = NeuralEstimator(model, card, network.arrays() | store.prefixed("sampler", law.weights))
    estimator = NeuralEstimator(model, card, estimator.arrays() | adapted_weights(estimator, "cpu", silent))
    estimator = with_posterior(estimator, "cpu", silent)
    estimator.card |= {
        "training_seconds": round(time.perf_counter() - began, 1),
        "command": "python -m benchmarks.samplers",
    }
    estimator.save(path, overwrite=True)
    return estimator


def learned(name: str) -> Fitter:
    """`gp`'s ships, for the Learn page. Any other is trained on first use, and kept in the cache folder."""
    path = (PRETRAINED if name == "gp" else cache_folder()) / f"{name}-sampler.safetensors"
    path.parent.mkdir(parents=True, exist_ok=True)
    return Fitter.choose(name, estimator=polynya.load(path) if path.exists() else learn(name, path))


def crps(draws: Array, truth: Array) -> float:
    """The fair estimate, which does not favour more draws."""
    m = len(draws)
    spread = (2 * np.arange(m) - m + 1) @ np.sort(draws, axis=0) / (m * (m - 1))
    return float(np.mean(np.abs(draws - truth).mean(axis=0) - spread))


def _compare(fitters: list[Fitter], gaps: tuple[str, float | None], number: int) -> list[tuple[float, ...]]:
    """For each sampler: EM's mean squared error and time, and the CRPS at the true parameters."""
    model, rng = fitters[0].model, stream(SEED, "field", number)
    theta, inside = (
        model._experiment.sample_law(next(iter(model._experiment.laws)), rng),
        np.ones(model.shape, bool),
    )
    complete = model._fields(theta, inside, 1, rng)[0]
    field = Field(complete, inside).hide(model._experiment.gaps(gaps[0], model.shape, rng, gaps[1]))
    found: list[tuple[float, ...]] = []
    for fitter in fitters:
        (outcome,) = fitter.run([field], [stream(SEED, "fit", number)])
        sampler = fitter.condition(field, stream(SEED, "draws", number))
        sampler.settle(theta)
        # A chain's successive draws are alike, which would count against it, so it is thinned.
        draws = sampler.draw(theta, 4 * _DRAWS)[::4] if sampler.sticky else sampler.draw(theta, _DRAWS)
        found.append(
            (np.mean((outcome.theta - theta) ** 2), outcome.seconds, crps(draws, complete[field.missing]))
        )
    return found


def against_own() -> str:
    rows = []
    for name, count in CASES.items():
        fitters = [learned(name), Fitter.choose(name)]
        for gaps in GAPS:
            results = dict(run_tasks(partial(_compare, fitters, gaps), range(count)))
            squares, times, scores = np.transpose([results[number] for number in range(count)])
            ratio = scores[0].mean() / scores[1].mean()
            doubt = (scores[0] - ratio * scores[1]).std(ddof=1) / np.sqrt(count) / scores[1].mean()
            own = f"{np.sqrt(squares[1].mean()):.4f}", ratio_of_roots(squares), f"{ratio:.3f} ± {doubt:.3f}"
            case = f"`{name}`", _named(MODELS[name], gaps), count
            rows.append([*case, *own, *map(seconds, times.mean(axis=1)[::-1])])
            print(rows[-1], flush=True)
    header = ["Model", "Gaps", "Fields", "EM's RMSE, own sampler", "Learned ÷ own", "CRPS, learned ÷ own"]
    caption = "Both start from the shipped network. The sampler for `potts` had the preset `quick`."
    return f"{caption}\n\n" + markdown([*header, "A fit, own", "A fit, learned"], rows)


def _named(model: Model, gaps: tuple[str, float | None]) -> str:
    return case_name(gaps[0], model._experiment.gaps(gaps[0], model.shape, stream(0, "name"), gaps[1]).mean())


def _squares(model: Model, fits: pd.DataFrame) -> Array:
    """Each fit's mean squared error, in widths of the prior."""
    return np.mean((errors_of(model, fits) / [p.width for p in model.parameters]) ** 2, axis=1)


def without_one() -> str:
    rows = []
    for study in stored.SIMULATORS:
        model, fits = MODELS[study.model], study.load()[1]
        no_gaps = Design.choose(model, "em", "random", study.seed, [0.0], study.law)  # the same fields
        complete = _squares(model, run_study(no_gaps, study.n, None, None, silent))
        for (pattern, share), case in fits.groupby(["gaps", "missing"], sort=False):
            em, masking = (case[case["method"] == method] for method in ("em", "masking"))
            squares, scored = _squares(model, em), score(model, em).iloc[0]
            held = ", ".join(f"{scored[f'coverage_{p.name}']:.1%}" for p in model.parameters)
            ratios = (
                ratio_of_roots(np.array([squares, other])) for other in (complete, _squares(model, masking))
            )
            named = case_name(str(pattern), float(str(share)))
            rows.append([f"`{model.name}`", named, f"{np.sqrt(squares.mean()):.3f}", *ratios, held])
    header = ["Model", "Gaps", "EM's RMSE", "÷ the complete field's", "÷ masking's"]
    caption = (
        f"{study.n} fields for each row. The RMSE is in widths of the prior. Masking has fixed summaries."
    )
    return f"{caption}\n\n" + markdown([*header, "95% intervals hold, by parameter"], rows)


def speed() -> str:
    rows, model = [], MODELS["gp"]
    with one_thread():
        for side, n in ((64, 20), (202, 6)):
            data = cases(model, n, (side, side))
            times = []
            for fitter in (Fitter.choose(model), learned("gp")):
                mean, fits = fit_all(fitter, data)
                times += [seconds(mean), seconds(mean / np.mean([len(fit.outcome.iterates) for fit in fits]))]
            rows.append([f"{side} × {side}", n, *times])
    header = [
        "`gp`, 20% missing",
        "Fields",
        "A fit, own sampler",
        "For each iteration",
        "Learned",
        "For each iteration",
    ]
    return markdown(header, rows)


@cache
def _example(name: str) -> Model:
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["model"]


def from_nothing() -> str:
    began = time.process_time()
    waited, estimator = timed(partial(polynya.train, _example("counts"), seed=1, preset="quick"))
    return (
        f"[examples/counts.py](../examples/counts.py), of 32 × 32 cells, trained and was checked in "
        f"{waited:.0f} s under the preset `quick`, with {time.process_time() - began:.0f} s of processor "
        "time. " + estimator.card["check"]["verdict"]
    )


def alarms(repeats: int = 30, faulty: int = 10) -> str:
    """On small grids, which give each test the least to go on."""
    model = MODELS["gp"]._with_bounds({})
    model.shape = 24, 24
    sound = Fitter.choose(model)
    rows = []
    for title, fitter, count in (
        ("Its own", sound, repeats),
        *((title, with_fault(sound, fault), faulty) for fault, title in FAULTS.items()),
    ):
        tables = (check_sampler(fitter, FIELDS, SEED + k, None, silent) for k in range(count))
        rows.append([title, count, sum(not table.attrs["passed"] for table in tables)])
        print(rows[-1], flush=True)
    return markdown(["Sampler, for `gp` on 24 × 24 cells", "Checks", "Failed"], rows)


if __name__ == "__main__":
    target = PRETRAINED / "gp-sampler.safetensors"
    target.with_suffix(".json").write_text(
        json.dumps(learn("gp", target).card, indent=1) + "\n", encoding="utf-8"
    )
