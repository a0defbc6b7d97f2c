"""`polynya study`, `train`, `check` and `compare`."""

import json
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ..base.errors import InputError
from ..base.files import atomic, require_writable
from .shared import (
    MODEL_HELP,
    Device,
    Json,
    Overwrite,
    Scheduler,
    Seed,
    Threads,
    checkpoint_for,
    open_model,
    open_weights,
    progress_bar,
    say,
    write_csv,
)

ModelName = Annotated[str, typer.Argument(help=MODEL_HELP)]
_PATTERNS = "random, block, two-blocks, clouds, stripes, pole-hole, or a file whose gaps to use"


def _gaps(given: str) -> Any:
    from ..io.read import read_field

    return read_field(Path(given)).isnull().to_numpy() if Path(given).suffix else given


def study(
    model: ModelName,
    method: Annotated[list[str] | None, typer.Option(help="May be repeated. By default all.")] = None,
    gaps: Annotated[list[str] | None, typer.Option(help=f"{_PATTERNS}; may be repeated.")] = None,
    n: Annotated[int, typer.Option("--n", "-n", min=1, help="Data sets.")] = 100,
    missing: Annotated[list[float] | None, typer.Option(help="A fraction to hide; may be repeated.")] = None,
    law: Annotated[str | None, typer.Option(help="For potts: paper-test (the default) or prior.")] = None,
    estimator: Annotated[
        list[Path] | None, typer.Option(help="One that you trained; may be repeated.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A CSV of every fit. With it, a killed run resumes.")
    ] = None,
    summaries: Annotated[str | None, typer.Option(help="Shipped networks: learned, fixed or resnet.")] = None,
    intervals: Annotated[
        bool, typer.Option("--intervals", help="Score each fit's 95% intervals too.")
    ] = False,
    as_json: Json = False,
    overwrite: Overwrite = False,
    seed: Seed = 0,
    device: Device = "auto",
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Score methods on simulated data sets."""
    from .. import api
    from ..studies.assessment import score

    chosen = open_model(model)
    checkpoint = checkpoint_for(require_writable(output, overwrite)) if output else None
    with progress_bar() as report:
        table = api.study(
            chosen,
            method,
            [_gaps(one) for one in gaps or ("random", "block")],
            n,
            seed,
            missing=missing,
            law=law,
            estimators=[open_weights(path, chosen) for path in estimator or []],
            checkpoint=checkpoint,
            executor=scheduler or threads,
            progress=report,
            device=device,
            summaries=summaries,
            intervals=intervals,
        )
    if output and checkpoint:
        write_csv(output, table)
        checkpoint.unlink()
    scores = score(chosen, table)
    if as_json:
        print(scores.to_json(orient="records", indent=2))
    else:
        shown = scores.drop(
            columns=["n", "converged", *(f"rmse_{name}" for name in chosen._prior.names)], errors="ignore"
        )
        say(
            f"{chosen.name}, {n} simulated data "
            f"sets\n{shown.to_string(index=False, float_format='{:.4f}'.format)}"
        )


def _assignments(flag: str, example: str, texts: list[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs. A value is JSON, or numbers joined by a colon."""
    values = {}
    for text in texts or []:
        name, _, value = text.partition("=")
        try:
            values[name] = (
                [float(end) for end in value.split(":")]
                if ":" in value and "{" not in value
                else json.loads(value)
            )
        except ValueError:
            raise InputError(f"Cannot read {flag} {text}. Write it like {flag} {example}.") from None
    return values


def train(
    model: ModelName,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The weights file. Its card goes beside it, as .json.")
    ],
    method: Annotated[str, typer.Option(help="em, masking or abc.")] = "em",
    preset: Annotated[str, typer.Option(help="full, or quick for about two minutes.")] = "full",
    gaps: Annotated[str | None, typer.Option(help=f"For masking: {_PATTERNS}.")] = None,
    bound: Annotated[
        list[str] | None, typer.Option(help="A prior's bounds, as rho=0.05:0.5; may be repeated.")
    ] = None,
    architecture: Annotated[
        str | None, typer.Option(help="compact, convolutional, filters or resnet.")
    ] = None,
    loss: Annotated[str | None, typer.Option(help="tanh, absolute, squared, power or cauchy.")] = None,
    members: Annotated[
        int | None, typer.Option(min=1, help="Networks in the ensemble. By default 5.")
    ] = None,
    sampler: Annotated[
        str | None, typer.Option(help="learned, or own. EM learns one for a model that has none.")
    ] = None,
    option: Annotated[list[str] | None, typer.Option(help="Any other training option, as epochs=10.")] = None,
    overwrite: Overwrite = False,
    seed: Seed = 1,
    device: Device = "auto",
) -> None:
    """Train an estimator. The same command resumes a run that was killed."""
    from .. import api

    if output.suffix == ".json":
        raise InputError("The card takes the name ending in .json. End the output's name in .safetensors.")
    card = require_writable(require_writable(output, overwrite).with_suffix(".json"), overwrite)
    named: dict[str, Any] = {
        "architecture": architecture,
        "loss": loss,
        "members": members,
        "sampler": sampler,
    }
    named["gaps"] = None if gaps is None else _gaps(gaps)
    options: dict[str, Any] = _assignments("--option", "epochs=10", option) | {
        k: v for k, v in named.items() if v is not None
    }
    if taken := options.keys() & {
        "model",
        "method",
        "seed",
        "preset",
        "bounds",
        "checkpoint",
        "progress",
        "device",
    }:
        raise InputError(f"{taken.pop()} is not a training option. See polynya train --help.")
    with progress_bar() as report:
        estimator = api.train(
            open_model(model),
            method,
            seed,
            preset=preset,
            bounds=_assignments("--bound", "rho=0.05:0.5", bound),
            checkpoint=checkpoint_for(output),
            progress=report,
            device=device,
            **options,
        )
    estimator.card["command"] = shlex.join(["polynya", *sys.argv[1:]])
    estimator.save(output, overwrite)
    with atomic(card) as scratch:
        scratch.write_text(json.dumps(estimator.card, indent=1) + "\n", encoding="utf-8")
    test = estimator.card["test"]
    errors = ", ".join(f"{name} {value:.4g}" for name, value in test["rmse"].items())
    say(f"Wrote {output} after {estimator.card['training_seconds']:.0f} s.\nRMSE on {test['data']}: {errors}")
    if "check" in estimator.card:
        say(estimator.card["check"]["verdict"])


def check(
    model: ModelName,
    estimator: Annotated[Path | None, typer.Option(help="One that you trained.")] = None,
    n: Annotated[int, typer.Option("--n", "-n", min=20, help="Simulated fields.")] = 200,
    as_json: Json = False,
    seed: Seed = 1,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Test a model's sampler of gaps, learned or hand-written. The exit code is 1 if it fails."""
    from .. import api

    chosen = open_model(model)
    own = open_weights(estimator, chosen) if estimator else None
    with progress_bar() as report:
        table = api.check(chosen, own, n, seed, executor=scheduler or threads, progress=report)
    if as_json:
        print(json.dumps({**table.attrs, "tests": table.to_dict("records")}, indent=2))
    else:
        say(f"{table.to_string(index=False, float_format='{:.3f}'.format)}\n\n{table.attrs['verdict']}")
    if not table.attrs["passed"]:
        raise typer.Exit(1)


def compare(
    fits: Annotated[list[Path], typer.Argument(help="Fits of the same data, from polynya fit --save.")],
    model: Annotated[
        list[str] | None, typer.Option(help="The .py file of a model of your own; may be repeated.")
    ] = None,
    as_json: Json = False,
    seed: Seed = 1,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Say which of several fitted models predicts hidden cells best."""
    from .. import api
    from ..base import store
    from ..studies.comparison import compare as compared

    own = {one.name: one for one in map(open_model, model or [])}
    opened = [api.load(path, own.get(store.unpack(path)[0].get("model", ""))) for path in fits]
    names = [getattr(one, "model", None) and one.model.name for one in opened]
    named = dict(zip(map(str, fits), opened, strict=True)) if len(set(names)) < len(names) else opened
    with progress_bar() as report:
        table = compared(named, seed, executor=scheduler or threads, progress=report)
    if as_json:
        print(json.dumps({**table.attrs, "models": table.reset_index().to_dict("records")}, indent=2))
    else:
        shown = table[["score", "behind", "behind_error", "passed"]]
        say(f"{shown.to_string(float_format='{:.4f}'.format)}\n\n{table.attrs['verdict']}")


COMMANDS = (study, train, check, compare)
