"""The engine's warnings as a page shows them: each once, with advice that can be followed there."""

import re
from collections.abc import Iterable, Mapping

from polynya.core.estimators.diagnostics import disagreement_warning
from polynya.core.estimators.fit import Fit
from polynya.core.models.registry import MODELS
from polynya.core.plots.style import NAMES

# Each kind of warning, by words that it always holds. Its last sentence is advice for a programmer.
KINDS = {
    "mixing": "chains have not mixed",
    "drifting": "EM did not converge",
    "no peak": "peak did not converge",
    "edge": "At the edge of the prior",
    "extrapolating": "network is extrapolating",
    "few cells": "so the estimate says little",
    "fill value": "was fitted as data",
}
_SYMBOLS = {p.name: p.label for model in MODELS.values() for p in model.parameters}
_CODE = re.compile(r"polynya\.\w|\b\w+=|\bseeds?\b")


def reworded(warning: str, advice: Mapping[str, str] | None = None) -> str:
    """`advice` maps KINDS to the page's own remedies. Without one, the cause and consequence stand alone."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", warning)
    kind = next((kind for kind, words in KINDS.items() if words in warning), "")
    if kind and len(sentences) > 1:
        sentences.pop()
    if kind == "edge":
        head, names = sentences[0].split(f"{KINDS[kind]}: ")
        sentences[0] = f"{head}{KINDS[kind]}: " + re.sub(r"\w+", lambda n: _SYMBOLS.get(n[0], n[0]), names)
    kept = [sentences[0], *(sentence for sentence in sentences[1:] if not _CODE.search(sentence))]
    return " ".join([*kept, (advice or {}).get(kind, "")]).strip()


def _sources(raised: Mapping[str, Iterable[str]], advice: Mapping[str, str] | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for source, warnings in raised.items():
        for warning in dict.fromkeys(reworded(warning, advice) for warning in warnings):
            found.setdefault(warning, []).append(source)
    return found


def _after(sources: list[str], warning: str) -> str:
    return f"{', '.join(NAMES.get(source, source) for source in sources)}: {warning}"


def merged(raised: Mapping[str, Iterable[str]], advice: Mapping[str, str] | None = None) -> list[str]:
    """Each warning once, after the methods, or other steps, that raised it."""
    return [_after(sources, warning) for warning, sources in _sources(raised, advice).items()]


def beside(
    raised: Mapping[str, Iterable[str]], advice: Mapping[str, str] | None = None
) -> dict[str, list[str]]:
    """For `table`: each warning once, under the last row that raised it."""
    rows: dict[str, list[str]] = {}
    for warning, sources in _sources(raised, advice).items():
        rows.setdefault(sources[-1], []).append(_after(sources, warning) if sources[1:] else warning)
    return rows


def disagreement(fits: Mapping[str, Fit]) -> list[str]:
    """A likelihood that has not converged is no check, and carries a warning of its own."""
    if {"em", "map"} <= fits.keys() and fits["map"].converged:
        return disagreement_warning(fits["em"].model, fits["em"].theta, fits["map"].theta)
    return []
