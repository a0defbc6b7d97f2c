"""The Python and the command that reproduce a filling. Names from a file stay inside their quotes."""

import datetime
import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ...io.cf.times import stamps_of
from ...io.read import Upload
from ...io.stacks import Stack
from ..quantity import Threshold
from ..request import Request


class _Code(str):
    """An argument that is an expression, and no text."""

    __repr__ = str.__str__


def _literal(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_literal, value))
    return _Code(f"float('{value}')") if isinstance(value, float) and not math.isfinite(value) else value


def _arguments(keywords: Mapping[str, Any]) -> str:
    return "".join(f", {name}={_literal(value)!r}" for name, value in keywords.items() if value is not None)


def _one_or_all(files: Sequence[str]) -> Any:
    return list(files) if len(files) > 1 else files[0]


def _flags(keywords: Mapping[str, Any]) -> list[str]:
    words = []
    for name, value in keywords.items():
        if name == "bounds" and value:
            value = ":".join("" if end is None else repr(end) for end in value)
        values = [f"{key}={item}" for key, item in value.items()] if isinstance(value, dict) else value
        for one in values if isinstance(values, list) else [values] * (values is not None):
            words += [f"--{name.replace('_', '-')}", str(one)]
    return words


@dataclass(frozen=True)
class Script:
    """For the filling of a whole `stack`, or of one `frame` alone.

    `reading` has the arguments of `read`, or a list as the variable for those that are filled together.
    """

    stack: Stack
    frame: int | None
    reading: Mapping[str, Any]
    request: Request

    @property
    def _files(self) -> list[str]:
        """All of them for one date too, since together they settle the mask and the dates in their names."""
        return list(dict.fromkeys(frame.name for frame in self.stack.frames))

    @property
    def _time(self) -> int | str | None:
        """A stack is in order of time, which its file need not be."""
        if self.frame is None:
            return None
        if self.stack.times.dtype.kind in "MO":
            stamps = stamps_of(self.stack.times)
            days = [stamp.partition("T")[0] for stamp in stamps]
            return (days if len(set(days)) == len(days) else stamps)[self.frame]
        return self.frame if len(self._files) > 1 else self.stack.frames[self.frame].step

    @property
    def _reading(self) -> dict[str, Any]:
        named = {key: value.name for key, value in self.reading.items() if isinstance(value, Upload)}
        return {**self.reading, **named, "time": self._time}

    @property
    def _filling(self) -> dict[str, Any]:
        request = self.request
        fitter, gap = None if request.filler else request.fitter, request.max_gap
        given = {"model": fitter and fitter.model.name, "method": fitter and fitter.method}
        given |= {"transform": request.transform}
        more = {"max_gap": f"{gap.total_seconds() / 3600:g}h" if isinstance(gap, datetime.timedelta) else gap}
        return given | {"bounds": request.bounds, "keep": request.keep, "seed": request.seed} | more

    @property
    def _threshold(self) -> dict[str, float]:
        ends = asdict(self.request.of) if isinstance(self.request.of, Threshold) else {}
        return {side: end for side, end in ends.items() if math.isfinite(end)}

    @property
    def _of(self) -> _Code | None:
        tests = [f"value {'>' if side == 'above' else '<'} {end!r}" for side, end in self._threshold.items()]
        both = "({}) & ({})" if len(tests) > 1 else "{}"
        return _Code(f"lambda value: {both.format(*tests)}") if tests else None

    def python(self, output: str) -> str:
        keywords, covariates = self._filling, [one for one in self.request.covariates if one.files]
        keywords["covariates"] = {
            one.name: (_one_or_all(one.files), one.variable) for one in covariates
        } or None
        keywords["classes"] = [one.name for one in covariates if one.classes] or None
        if self.request.filler:
            keywords["model"] = _Code(f"polynya.load({self.request.filler.origin!r})")
        files = _one_or_all(self._files)
        if isinstance(self.reading.get("variable"), list):
            keywords = self._reading | keywords | {"output": output}
            return f"import polynya\n\nresults = polynya.fill({files!r}{_arguments(keywords)})"
        return (
            "import polynya\n\n"
            f"data = polynya.read({files!r}{_arguments(self._reading)})\n"
            f"result = polynya.fill(data{_arguments(keywords | {'of': self._of})})\n"
            f"polynya.write(result, {output!r})\n"
            f"scores = polynya.validate(data{_arguments(keywords | {'keep': None})})\n"
            'print(result.attrs["choices"], scores.attrs["verdict"])'
        )

    def command(self, output: str) -> str:
        words = ["polynya", "fill", *(f"./{file}" if file.startswith("-") else file for file in self._files)]
        words += _flags(self._reading | self._threshold | self._filling)
        words += ["--apart"] * (self.frame is not None)
        words += ["--filler", self.request.filler.origin] if self.request.filler else []
        for one in (one for one in self.request.covariates if one.files):
            own = set(one.files) >= set(self._files)
            where = one.variable if own else ":".join(filter(None, [one.files[0], one.variable]))
            words += ["--covariate", f"{where}" if one.name == one.variable else f"{one.name}={where}"]
            words += ["--classes", one.name] * one.classes
        return shlex.join([*words, "--output", output])
