"""The network and the EM loop, drawn around a real field and its real estimates, as plain HTML."""

import base64
from collections.abc import Sequence
from functools import cache
from html import escape
from itertools import pairwise, product

from ..grid.field import Array
from ..models.base import Model
from .fields import picture
from .style import COLOURS, gloss

_ARROW = '<div class="arrow" aria-hidden="true"></div>'


def _drawing(shapes: str, description: str) -> str:
    svg = (
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 100 100" '
        f'stroke="{COLOURS["em"]}" fill="{COLOURS["em"]}">{shapes}</svg>'
    )
    return (
        f'<img alt="{description}" src="data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}">'
    )


@cache
def _layers() -> str:
    nodes = [
        [(x, 50 + 17 * (k - (n - 1) / 2)) for k in range(n)] for x, n in ((8, 4), (36, 6), (64, 6), (92, 2))
    ]
    links = "".join(f"M{a} {b}L{c} {d}" for pair in pairwise(nodes) for (a, b), (c, d) in product(*pair))
    dots = "".join(f'<circle cx="{x}" cy="{y}" r="4"/>' for layer in nodes for x, y in layer)
    return _drawing(f'<path d="{links}" stroke-width="0.5" opacity="0.5"/>{dots}', "Layers of a network")


def _stage(title: str, body: str, note: str = "", width: float = 1) -> str:
    return (
        f'<div class="stage" style="flex:{width}"><b>{title}</b><div class="body">{body}</div>'
        f"<small>{note}</small></div>"
    )


def _field(values: Array, limits: tuple[float, float]) -> str:
    return f'<img class="field" alt="A simulated field" src="{picture(values, limits)}">'


def _numbers(model: Model, theta: Array) -> str:
    pairs = zip(model.parameters, theta, strict=True)
    return (
        "<div>" + "".join(f"<p>{escape(gloss(p))}<br><b>{value:.3f}</b></p>" for p, value in pairs) + "</div>"
    )


def network_diagram(model: Model, values: Array, limits: tuple[float, float], answer: Array) -> str:
    stages = [
        _stage("A simulated field", _field(values, limits), "", 1.4),
        _stage("The network", _layers()),
        _stage("Its estimate", _numbers(model, answer)),
    ]
    return f'<div class="polynya-diagram line"><div class="stages">{_ARROW.join(stages)}</div></div>'


def loop_diagram(
    model: Model,
    guess: Array,
    observed: Array,
    completions: Sequence[Array],
    m: int,
    limits: tuple[float, float],
    answer: Array,
) -> str:
    """Its stages light up in turn."""
    filled = "".join(_field(values, limits) for values in completions)
    stages = [
        _stage("A guess", _numbers(model, guess), "", 0.6),
        _stage("The data", _field(observed, limits), "Simulated"),
        _stage("E-step: fill the gap", filled, f"{len(completions)} of {m} fillings under the guess", 2.9),
        _stage("M-step", _layers(), "Ask the network"),
        _stage("Its answer", _numbers(model, answer), "", 0.6),
    ]
    return (
        f'<div class="polynya-diagram loop"><div class="stages">{_ARROW.join(stages)}</div>'
        '<div class="back"><i></i>The answer is the next guess</div></div>'
    )
