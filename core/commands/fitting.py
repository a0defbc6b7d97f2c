"""Fits of many files or times, one task each. One failure costs that field only."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..api import fit
from ..base import store
from ..base.compute import run_tasks
from ..base.doubts import code_of, doubts_in
from ..base.errors import InputError
from ..base.progress import Progress, Reporter, silent
from ..estimators.fit import posterior_bytes
from ..estimators.fitter import Fitter
from ..filling.files.records import Record, cause, field_record
from ..filling.request import NO_TRANSFORM
from ..io.nsidc.products import holds_ice
from ..io.read import describe, read_field
from .options import Fields
from .outputs import is_one_file, name_in, require_targets
from .reports import show

Item = tuple[Path, int | str | None]  # a file and a time

FIT, POSTERIOR = ".fit", "-posterior.nc"


@dataclass(frozen=True)
class Work:
    fitter: Fitter
    reading: dict[str, Any]
    transform: str | None
    seed: int
    outputs: tuple[str, ...]  # the endings of the files to write
    intervals: bool
    check: bool
    covariates: dict[str, Any] | None
    lost: Path | None


def _times(path: Path, reading: dict[str, Any]) -> list[int]:
    """None are listed for a single image, or for a bad file: reading will report the cause, in its turn."""
    options = {name: reading[name] for name in ("variable", "decimal", "encoding", "select", "cell", "like")}
    with suppress(Exception):
        contents = describe(path, **options)
        # One date at several depths lists the depths, which `select` may have narrowed to one.
        levels = [contents.levels.get(name) for name in reading["select"] or {}]
        if len(contents.times) > 1 and contents.times not in levels:
            return list(range(len(contents.times)))
    return []


def _fit(work: Work, item: Item) -> tuple[Record, dict[str, bytes]]:
    fitter = work.fitter
    try:
        data = read_field(item[0], time=item[1], **work.reading)
        result = fit(
            data, fitter.model, fitter.method, work.seed,
            estimator=fitter.own, settings=fitter.settings, transform=work.transform, device=fitter.device,
            summaries=fitter.summaries, covariates=work.covariates, lost=work.lost,
        )  # fmt: skip
        record = field_record(data, result.model.name, result, work.seed)
        if holds_ice(data.attrs) and not fitter.model._rules.value_range:
            record["notes"].append("This is ice concentration. --model sea-ice is made for it.")
        if in_words := fitter.model._display.in_words:
            record["notes"] += in_words(result.theta)
        contents, doubts = {FIT: result.to_bytes()} if FIT in work.outputs else {}, [*result.warnings]
        if work.intervals:
            table = result.intervals(seed=work.seed, executor=1)
            ends = table[["low", "high"]].astype(object).where(table.notna(), None)
            record["intervals"] = {name: list(row) for name, row in ends.iterrows()}
            doubts += doubts_in(table.attrs)
        if POSTERIOR in work.outputs:
            draws = result.posterior(seed=work.seed, executor=1)
            contents[POSTERIOR] = posterior_bytes(draws)
            doubts += doubts_in(draws.attrs)
        if work.check:
            checked = result.checked(None, work.seed, 1, silent).attrs
            record |= {"passed": checked["passed"], "verdict": checked["verdict"]}
        doubts = list(dict.fromkeys(doubts))
        return record | {"warnings": doubts, "warning_codes": [*map(code_of, doubts)]}, contents
    except Exception as error:
        return {"error": cause(error)}, {}


def fit_files(
    fields: Fields,
    lost: Path | None,
    intervals: bool,
    check: bool,
    outputs: dict[str, Path],
    overwrite: bool,
    progress: Reporter,
) -> list[Record]:
    """Workers read the inputs, and this process writes the `outputs`: a file or a folder for each ending."""
    fitter, paths = fields.fitter(), fields.paths()
    transform = None if fields.transform == NO_TRANSFORM else fields.transform
    covariates = {
        name: read_field(*where) if isinstance(where, tuple) else where
        for name, where in fields.covariates().items()
    }
    work = Work(
        fitter,
        fields.reading,
        transform,
        fields.seed,
        tuple(outputs),
        intervals,
        check,
        covariates or None,
        lost,
    )
    items: list[Item] = []
    for path in paths:
        # A model with replicates or layers takes a file's times together.
        times: list[Any] = fields.times or ([] if fitter.model._depth else _times(path, work.reading))
        items += [(path, time) for time in times or [None]]
    targets = {}
    for ending, output in outputs.items():
        if is_one_file(output) and len(items) > 1:
            raise InputError(
                f"There are {len(items)} fields but one output file. Give a folder, or choose one --time."
            )
        targets[ending] = [
            output if is_one_file(output) else name_in(output, *item, ending) for item in items
        ]
        require_targets(output, targets[ending], paths, overwrite)
    if len({own[0].resolve() for own in targets.values()}) < len(targets):
        raise InputError("--save and --posterior name one file. Give each its own.")
    records: dict[int, Record] = {}
    progress(Progress("Fields", 0, len(items)))
    for index, (record, contents) in run_tasks(partial(_fit, work), items, fields.executor):
        for ending, content in contents.items():
            store.write(targets[ending][index], content, overwrite=True)
            record["output" if ending == FIT else "posterior"] = str(targets[ending][index])
        records[index] = {"file": str(paths[items[index][0]]), "time": items[index][1], **record}
        show([records[index]], fields.as_json)
        progress(Progress("Fields", len(records), len(items)))
    return [records[index] for index in range(len(items))]
