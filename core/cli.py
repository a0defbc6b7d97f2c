"""The `polynya` command. Exit codes: 0 done, 1 some items failed, 2 bad input, 130 interrupted."""

import os
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from .. import __version__
from .base.doubts import PolynyaWarning
from .base.errors import InputError
from .base.files import ROOT
from .commands import answers, fields, ice, ice_years, simulations
from .commands.shared import say

cli = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The parser keeps the last value of an option that is given twice, and says nothing."""
        for option, count in Counter(self.make_parser(ctx).parse_args(list(args))[2]).items():
            if count > 1 and not option.multiple:
                raise InputError(f"{option.opts[0]} is given {count} times. Give it once.")
        return super().parse_args(ctx, args)


@cli.callback(invoke_without_command=True)
def _options(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Estimate spatial models from gridded data with gaps, and fill the gaps."""
    if version:
        print(__version__)
        raise typer.Exit


@cli.command()
def app(
    port: Annotated[int | None, typer.Option(help="By default the first free one from 8501.")] = None,
    address: Annotated[str, typer.Option(help="0.0.0.0 lets other computers connect.")] = "localhost",
    browser: Annotated[bool, typer.Option(help="Open a browser.")] = True,
    classroom: Annotated[
        bool, typer.Option("--classroom", help="Switch off training, uploads and downloads.")
    ] = False,
    model: Annotated[
        Path | None, typer.Option(help="A .py file that defines `model`, to offer it too.")
    ] = None,
    estimator: Annotated[
        list[Path] | None, typer.Option(help="One that you trained for that model; may be repeated.")
    ] = None,
    prepare: Annotated[
        bool,
        typer.Option("--prepare", help="Only compile the kernels, which the first start would wait for."),
    ] = False,
) -> None:
    """Open the app."""
    if prepare:
        from .teaching.kernels import compile_all

        compile_all(lambda step: say(f"Compiling kernels: {step.stage} ({step.done + 1} of {step.total})"))
        return
    command = [sys.executable, "-m", "streamlit", "run", str(ROOT / "app.py"), "--server.address", address]
    if port is not None:
        command += ["--server.port", str(port)]
    if not browser:
        command += ["--server.headless", "true"]
    environment = os.environ | ({"POLYNYA_CLASSROOM": "1"} if classroom else {})
    if model is not None:
        from .estimators.library import open_own

        open_own(model, estimator or [])  # a mistake is reported here, and not on a page
        environment["POLYNYA_MODEL"] = str(model.resolve())
        environment["POLYNYA_ESTIMATORS"] = os.pathsep.join(str(path.resolve()) for path in estimator or [])
    elif estimator:
        raise InputError(
            "--estimator is for a model of your own. Add --model, or load it on the Training page."
        )
    if os.name == "posix":  # become the server, so that signals reach it
        os.execve(sys.executable, command, environment)
    raise typer.Exit(subprocess.call(command, env=environment))


for _command in (*fields.COMMANDS, *answers.COMMANDS, *simulations.COMMANDS, *ice.COMMANDS):
    cli.command()(_command)
cli.add_typer(ice_years.GROUP, name="ice")
for _registered in (*cli.registered_commands, *ice_years.GROUP.registered_commands):
    _registered.cls = _Command


def main() -> None:
    try:
        with warnings.catch_warnings(action="ignore", category=PolynyaWarning):  # each command says them
            cli(prog_name="polynya")
    except InputError as error:
        say(f"Error: {error}", error=True)
        sys.exit(2)


if __name__ == "__main__":
    main()
