"""Fits and fills of many files or times, one task each. One failure costs that field only."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..api import fit
from ..base.compute import run_tasks
from ..base.errors import InputError
from ..base.files import atomic, require_writable
from ..base.progress import Progress, Reporter
from ..estimators.fitter import Fitter
from ..filling.own_field import filled_file, fit_record, suggest
from ..io.export import safe_name
from ..io.read import describe, read
from ..models.registry import MODELS


@dataclass(frozen=True)
class Request:
    """What to do with each field. `kind` is the format of its output file: "nc", "tif", "fit" or None."""

    fitter: Fitter
    reading: dict[str, Any]
    transform: str | None
    seed: int
    kind: str | None = None
    simulations: int = 100
    keep: int = 8


@dataclass(frozen=True)
class Item:
    path: Path
    time: int | str | None
    output: Path | None = None


def list_items(paths: Sequence[Path], times: Sequence[str], request: Request) -> list[Item]:
    """Each file at the `times` asked for, or at all of its own. A replicated model takes them together."""
    items = []
    for path in dict.fromkeys(paths):
        chosen: list[int | str | None] = [
            int(time) if time.lstrip("-").isdigit() else time for time in dict.fromkeys(times)
        ]
        if not chosen and not request.fitter.model.replicates:
            options = {name: request.reading.get(name) for name in ("variable", "decimal", "encoding")}
            try:
                steps = len(describe(path, **options).times)
            except InputError:
                steps = 0  # reading it will report the cause, in its turn
            chosen = list(range(steps)) if steps > 1 else []
        items += [Item(path, time) for time in chosen or [None]]
    return items


def with_outputs(items: list[Item], output: Path, ending: str, overwrite: bool) -> list[Item]:
    """`output` is a file for one field, or else a folder. Destinations are checked before any work."""
    if output.suffix and not output.is_dir():
        if len(items) > 1:
            raise InputError(
                f"There are {len(items)} fields but one output file. Give a folder, or choose one --time."
            )
        targets = [output]
    else:
        try:
            output.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Could not create the folder {output}: {error.strerror}. Choose another."
            ) from error
        stems = (item.path.stem + ("" if item.time is None else f"-{item.time}") for item in items)
        targets = [output / safe_name(stem + ending) for stem in stems]
    if twice := [target for target, count in Counter(targets).items() if count > 1]:
        raise InputError(f"Two inputs would both be written to {twice[0]}. Run them apart, or rename one.")
    inputs = {item.path.resolve() for item in items}
    for target in targets:
        if target.resolve() in inputs:
            raise InputError(f"{target} is an input. Choose another output.")
        require_writable(target, overwrite)
    return [replace(item, output=target) for item, target in zip(items, targets, strict=True)]


def _process(request: Request, item: Item) -> tuple[dict[str, Any], bytes | None]:
    fitter, content = request.fitter, None
    try:
        data = read(item.path, time=item.time, **request.reading)
        result = fit(
            data, fitter.model, fitter.method, request.seed,
            estimator=fitter.own, settings=fitter.settings, transform=request.transform, device=fitter.device,
        )  # fmt: skip
        record = fit_record(data, result)
        if (advice := MODELS[suggest(data).model]).rules.value_range and not fitter.model.rules.value_range:
            record["notes"].append(f"This is ice concentration. --model {advice.name} is made for it.")
        if request.kind == "fit":
            content = result.to_bytes()
        elif request.kind:
            filling = result.fill(request.simulations, request.seed, request.keep)
            record["warnings"] = list(dict.fromkeys(result.warnings + filling.warnings))
            content = filled_file(data, result, filling, request.simulations, request.kind)
    except InputError as error:
        return {"error": str(error)}, None
    return record, content


def process(
    items: list[Item], request: Request, executor: Any, progress: Reporter
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield (index, record) as fields finish. Workers read the inputs; this process writes the outputs."""
    absolute = [replace(item, path=item.path.absolute()) for item in items]
    progress(Progress("Fields", 0, len(items)))
    for done, (index, (record, content)) in enumerate(
        run_tasks(partial(_process, request), absolute, executor), 1
    ):
        item = items[index]
        if item.output and content is not None:
            with atomic(item.output) as scratch:
                scratch.write_bytes(content)
            record["output"] = str(item.output)
        progress(Progress("Fields", done, len(items)))
        yield index, {"file": str(item.path), "time": item.time, **record}
