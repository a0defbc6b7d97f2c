"""The check of a sampler, as a verdict and a table."""

from collections.abc import Mapping
from typing import Any

import streamlit as st

from polynya.core.grid.masks import PATTERNS
from polynya.core.models.base import Model
from polynya.core.studies.checking import GAPS, TESTS

from ..runtime.shell import plain
from . import cautions
from .table import table


def show_verdict(record: Mapping[str, Any]) -> None:
    words = plain(cautions.reworded(str(record["verdict"])))
    if record["passed"]:
        st.success(words, icon=":material/check_circle:")
    else:
        st.warning(words, icon=":material/warning:")


def show_tests(model: Model, record: Mapping[str, Any]) -> None:
    """`record` is as an estimator's card holds it."""
    labels, rows = {p.name: p.label for p in model.parameters}, []
    for test in dict.fromkeys(row["test"] for row in record["tests"]):
        kind, _, name = test.partition(" of ")
        own, style = [row for row in record["tests"] if row["test"] == test], ".2f" if name else ".1%"
        cells = [
            f"{row['departure']:+z{style}} ± {row['margin']:{style}} {'✓' if row['passed'] else '✗ fails'}"
            for row in own
        ]
        title = f"{kind.capitalize()}: {TESTS[kind].meaning.format(name=labels.get(name))}"
        rows.append((title, [*cells, f"{own[0]['allowed']:{style}}"]))
    margin = "How far the draws depart from the hidden truth, ± what chance could explain"
    columns = {f"{PATTERNS[pattern]}, {share:.0%}": margin for pattern, share in GAPS.items()}
    table(columns | {"Allowed": "A test fails if its departure is surely larger than this"}, rows, "Test")
    st.caption(
        "Each figure is how far the draws depart from the hidden truth, ± what chance could explain. A test "
        "fails when the departure exceeds what is allowed by more than that, so a wide margin can hide a "
        "fault."
    )
