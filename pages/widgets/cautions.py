"""The engine's warnings as a page shows them: each once, with advice that can be followed there."""

import re
from collections.abc import Iterable, Mapping

from polynya.core.base.doubts import code_of
from polynya.core.estimators.diagnostics import disagreement_warning
from polynya.core.estimators.fit import Fit
from polynya.core.models.registry import MODELS
from polynya.core.plots.style import NAMES

# The codes of the doubts whose last sentence is advice for a programmer.
KINDS = ("mixing", "drifting", "no-peak", "edge", "extrapolating", "few-cells", "outlier")
_SYMBOLS = {p.name: p.label for model in MODELS.values() for p in model.parameters}
_CODE = re.compile(r"polynya\.\w|\b\w+=|\bseeds?\b")


def sentences_of(message: str) -> list[str]:
    return re.split(r"(?<=\.) (?=[A-Z]|polynya\.)", message)


def reworded(warning: str, advice: Mapping[str, str] | None = None) -> str:
    """`advice` maps codes to the page's own remedies. Without one, the cause and consequence stand alone."""
    sentences, code, advice = sentences_of(warning), code_of(warning), advice or {}
    if code in (*KINDS, *advice) and len(sentences) > 1:
        sentences.pop()
    if code == "edge":
        sentences[0] = re.sub(r"\w+(?=[,.])", lambda name: _SYMBOLS.get(name[0], name[0]), sentences[0])
    kept = [sentences[0], *(sentence for sentence in sentences[1:] if not _CODE.search(sentence))]
    return " ".join([*kept, advice.get(code, "")]).strip()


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
