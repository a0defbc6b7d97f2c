"""The Python and the command that reproduce a filling. Names from a file stay inside their quotes."""

import datetime
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from ..request import Request


class _Code(str):
    """An argument that is an expression, and no text."""

    __repr__ = str.__str__


def _keywords(request: Request) -> dict[str, Any]:
    fitter, gap = None if request.filler else request.fitter, request.max_gap
    given = {"model": fitter and fitter.model.name, "method": fitter and fitter.method}
    given |= {"transform": request.transform}
    more = {"max_gap": f"{gap.total_seconds() / 3600:g}h" if isinstance(gap, datetime.timedelta) else gap}
    return given | {"bounds": request.bounds, "keep": request.keep, "seed": request.seed} | more


def _arguments(keywords: Mapping[str, Any]) -> str:
    return "".join(f", {name}={value!r}" for name, value in keywords.items() if value is not None)


def _one_or_all(files: Sequence[str]) -> Any:
    return list(files) if len(files) > 1 else files[0]


def python_lines(files: Sequence[str], reading: Mapping[str, Any], request: Request, output: str) -> str:
    keywords, covariates = _keywords(request), [one for one in request.covariates if one.files]
    keywords["covariates"] = {one.name: (_one_or_all(one.files), one.variable) for one in covariates} or None
    keywords["classes"] = [one.name for one in covariates if one.classes] or None
    if request.filler:
        keywords["model"] = _Code(f"polynya.load({request.filler.origin!r})")
    return (
        "import polynya\n\n"
        f"data = polynya.read({_one_or_all(files)!r}{_arguments(reading)})\n"
        f"result = polynya.fill(data{_arguments(keywords)})\n"
        f"polynya.write(result, {output!r})\n"
        f"scores = polynya.validate(data{_arguments(keywords | {'keep': None})})\n"
        'print(result.attrs["choices"], scores.attrs["verdict"])'
    )


def _guide_flags(files: Sequence[str], request: Request) -> list[str]:
    words = ["--filler", request.filler.origin] if request.filler else []
    for one in (one for one in request.covariates if one.files):
        own = set(one.files) >= set(files)
        where = one.variable if own else ":".join(filter(None, [one.files[0], one.variable]))
        words += ["--covariate", f"{where}" if one.name == one.variable else f"{one.name}={where}"]
        words += ["--classes", one.name] * one.classes
    return words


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
                words += [f"--{name.replace('_', '-')}", str(one)]
    return shlex.join([*words, *_guide_flags(files, request), "--output", output])
