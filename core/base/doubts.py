"""Doubts about a result: how they are kept in its attributes, and raised as warnings."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol, TypeVar

from .files import ROOT

_NONE = "none"
_STORED = "stored"  # the code of a sentence from a file that kept no codes


class PolynyaWarning(UserWarning):
    """A reason to doubt a result. `code` names its kind, and stays the same when the wording changes."""

    def __init__(self, message: str, code: str = _STORED) -> None:
        super().__init__(message)
        self.code = code


class Doubt(str):
    """A sentence to act on, with the code of its kind. Logic reads the code, never the text."""

    code: str

    def __new__(cls, code: str, text: str) -> "Doubt":
        doubt = super().__new__(cls, " ".join(text.splitlines()))
        doubt.code = code
        return doubt

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


def code_of(sentence: str) -> str:
    return getattr(sentence, "code", _STORED)


def doubt_attrs(doubts: Iterable[str]) -> dict[str, str]:
    """As a result keeps them, in types that any file can hold: a line and a code for each."""
    distinct = [Doubt(code_of(doubt), doubt) for doubt in dict.fromkeys(doubts) if doubt]
    return {
        "warnings": "\n".join(distinct) or _NONE,
        "warning_codes": " ".join(doubt.code for doubt in distinct) or _NONE,
    }


def doubts_in(attrs: Mapping[Any, Any]) -> list[Doubt]:
    """The doubts that `doubt_attrs` stored. `validate` keeps its sentences as a list."""
    kept = attrs.get("warnings", _NONE)
    sentences = kept if isinstance(kept, list) else [] if kept == _NONE else str(kept).splitlines()
    codes = str(attrs.get("warning_codes", "")).split()
    if len(codes) != len(sentences) or codes == [_NONE]:
        codes = [code_of(sentence) for sentence in sentences]
    return [Doubt(code, sentence) for code, sentence in zip(codes, sentences, strict=True)]


def warn(doubts: Iterable[str]) -> None:
    """Raise each as a `PolynyaWarning` at the line that called Polynya."""
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(ROOT / "core"):
        frame, level = frame.f_back, level + 1
    for doubt in dict.fromkeys(doubts):
        warnings.warn(PolynyaWarning(str(doubt), code_of(doubt)), stacklevel=level)


class _Described(Protocol):
    @property
    def attrs(self) -> Mapping[Any, Any]: ...


Result = TypeVar("Result", bound=_Described)


def announced(result: Result) -> Result:
    """The last step of a public call: raise the doubts in its result's attributes."""
    warn(doubts_in(result.attrs))
    return result
