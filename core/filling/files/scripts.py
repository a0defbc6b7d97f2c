"""The Python and the command that reproduce a filling. Names from a file stay inside their quotes."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from ..request import Request


def _keywords(request: Request) -> dict[str, Any]:
    fitter = request.fitter
    given = {"model": fitter and fitter.model.name, "method": fitter and fitter.method}
    given |= {"transform": request.transform}
    return given | {"bounds": request.bounds, "keep": request.keep, "seed": request.seed}


def _arguments(keywords: Mapping[str, Any]) -> str:
    return "".join(f", {name}={value!r}" for name, value in keywords.items() if value is not None)


def python_lines(files: Sequence[str], reading: Mapping[str, Any], request: Request, output: str) -> str:
    keywords = _keywords(request)
    return (
        "import polynya\n\n"
        f"data = polynya.read({list(files) if len(files) > 1 else files[0]!r}{_arguments(reading)})\n"
        f"result = polynya.fill(data{_arguments(keywords)})\n"
        f"polynya.write(result, {output!r})\n"
        f"scores = polynya.validate(data{_arguments(keywords | {'keep': None})})\n"
        'print(result.attrs["choices"], scores.attrs["verdict"])'
    )


def command_line(files: Sequence[str], reading: Mapping[str, Any], request: Request, output: str) -> str:
    """With several files, one time is asked for by filling each alone."""
    words = ["polynya", "fill", *(f"./{file}" if file.startswith("-") else file for file in files)]
    for name, value in {**reading, **_keywords(request)}.items():
        if value is None:
            continue
        if name == "time" and len(files) > 1:
            words.append("--apart")
        elif name == "bounds":
            words += ["--bounds", ":".join("" if end is None else repr(end) for end in value)]
        else:
            values = [f"{key}={item}" for key, item in value.items()] if isinstance(value, dict) else value
            for one in values if isinstance(values, list) else [values]:
                words += [f"--{name}", str(one)]
    return shlex.join([*words, "--output", output])
