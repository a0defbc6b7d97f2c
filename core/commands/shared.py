"""Options and output that the commands have in common."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import rich.progress
import typer
from rich.console import Console

from ..base.errors import InputError
from ..base.files import atomic
from ..base.progress import Progress, Reporter

if TYPE_CHECKING:
    import pandas as pd

    from ..models.base import Model

Device = Annotated[str, typer.Option(help="Where networks run: auto, cpu, cuda or mps.")]
Seed = Annotated[int, typer.Option(min=0, help="Fixes the result.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output files that exist.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a Dask scheduler to work on.")]
Threads = Annotated[int | None, typer.Option(min=1, help="Local threads. By default one for each core.")]

MODEL_HELP = (
    "gp, potts, gh, matern, directional, censored, cox, schlather, cloudy, drift, ice-edge, sea-ice, "
    "sea-ice-paper, or a .py file that defines `model`."
)


def say(text: str, error: bool = False) -> None:
    """Print text that may hold names from a file, without letting them steer the terminal."""
    stream = sys.stderr if error else sys.stdout
    printable = "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
    print(
        printable.encode(stream.encoding or "utf-8", "replace").decode(stream.encoding or "utf-8"),
        file=stream,
    )


@contextmanager
def progress_bar() -> Iterator[Reporter]:
    """On standard error, and only for a terminal, so that output can be piped."""
    console = Console(stderr=True)
    columns = (*rich.progress.Progress.get_default_columns(), rich.progress.MofNCompleteColumn())
    with rich.progress.Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task("Starting", total=None)

        def report(progress: Progress) -> None:
            bar.update(
                task, description=progress.stage, completed=progress.done, total=progress.total or None
            )

        yield report


def open_model(name: str) -> "Model":
    from ..models.registry import as_model, model_in_file

    if Path(name).suffix not in ("", ".py"):
        raise InputError(f"--model takes a name or a .py file. Give {name} as --filler or --estimator.")
    return model_in_file(Path(name)) if name.endswith(".py") else as_model(name)


def open_weights(path: Path, model: "Model | None") -> Any:
    from ..base import store
    from ..estimators.library import open_estimator

    return open_estimator(*store.unpack(path), model)


def checkpoint_for(output: Path) -> Path:
    return output.with_name(f"{output.name}.checkpoint")


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    from ..io.export import csv_bytes

    with atomic(path) as scratch:
        scratch.write_bytes(csv_bytes(table))
