"""The library's refusals, doubts and notes in the words of this page: a keyword becomes its control."""

import re
from functools import partial

from polynya.core.base.doubts import code_of
from polynya.core.io.reading import NO_DOMAIN

from ..runtime import jobs
from ..widgets import cautions

_MISREAD = "under “If the file is misread”"
_OTHER_METHOD = "Compare it with the other Method in the sidebar."
_CODES = f"If it marks missing cells, enter it {_MISREAD}."
_ADVICE = {
    "mixing": "Test the filling, or choose the Automatic model.",
    "drifting": _OTHER_METHOD,
    "no-peak": _OTHER_METHOD,
    "edge": "Read it as a limit, or choose the Automatic model.",
    "extrapolating": _OTHER_METHOD,
    "outlier": _CODES,
    "nodata-code": f"If it is data, tick “Every value is real” {_MISREAD}.",
    "zero-may-be-nodata": f"If 0 marks missing cells, enter it {_MISREAD}.",
    "column-chosen": "Choose the Variable in the sidebar.",
    "cell-shape": "The Automatic model allows for it.",
    "oblong-cells": "The Automatic model allows for it.",
    "wrong-scale": "Choose the Automatic model.",
    "heavy-tails": "Choose the Automatic model, or the logarithm as the Scale.",
}
_CONTROLS = {
    "nodata": f"{_CODES} If not, tick “Every value is real” there.",
    "decimal": f"Choose the decimal mark {_MISREAD}.",
    "encoding": f"Choose the encoding {_MISREAD}.",
    "mask": "Choose a Mask in the sidebar.",
    "variable": "Choose the Variable in the sidebar.",
    "select": "Choose one in the sidebar.",
    "sheet": "Choose the Sheet in the sidebar.",
    "bbox": "Enter a Region in the sidebar.",
    "quality": "Choose the lowest quality level to keep in the sidebar.",
    "cell": "Set the cell size in the sidebar.",
    "like": "Set the cell size in the sidebar.",
}
_NAMES = "|".join(_CONTROLS)
_KEYWORD = re.compile(rf"(?<![\w./-])(?:({_NAMES})=|--({_NAMES})\b|(?:[Ss]et|[Gg]ive a) ({_NAMES})\b)")
_TERMS = {
    "a region with bbox": "a Region in the sidebar",
    "bbox": "The region",
    "max_gap": "The longest gap",
    "the grid of like": "the other file's grid",
    "a transform": "another Scale",
    "bounds or transform": "bounds or another Scale",
    "Make one with fit_filler": "Save one under “Covariates and more”",
    "set them to NaN": f"enter it {_MISREAD}",
    "select expver": "choose it in the sidebar",
    "so guides the others": "so informs the others",
    "Its guides": "What else it knew",
    "simple filler": "simple method",
    "filler": "saved model",
}
_TERM = re.compile(rf"(?<![\w./-])({'|'.join(map(re.escape, _TERMS))})(?![\w-]|\.\w)")


def worded(message: str) -> str:
    if message == NO_DOMAIN:
        return "Every empty cell counts as a gap to fill. If some are land, choose a Mask in the sidebar."
    if code_of(message) in _ADVICE:
        return cautions.reworded(message, _ADVICE)
    first, *rest = cautions.sentences_of(message)
    remedies = [_CONTROLS["".join(names)] for names in _KEYWORD.findall(" ".join(rest))]
    kept = " ".join([first, *(sentence for sentence in rest if not _KEYWORD.search(sentence))])
    kept = cautions.reworded(_TERM.sub(lambda found: _TERMS[found[1]], kept))
    return " ".join([kept, *dict.fromkeys(remedies)])


outcome = partial(jobs.outcome, worded=worded)
