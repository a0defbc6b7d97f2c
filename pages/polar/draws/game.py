"""A game for a class: which of four patches is the real one?"""

from dataclasses import dataclass, field

import numpy as np
import streamlit as st

from polynya.core.grid.field import Array
from polynya.core.ice.diagnostics.edge import EDGE
from polynya.core.teaching.guessing_game import BORDER, SIDE, SIMULATED, GameRound, game_round

from ...runtime import jobs
from ...runtime.visitor import locker
from ..source import Chosen
from .painting import patch

_NAME, _LETTERS = "ice-game", "ABCD"
_RIVALS = "the Potts model", "the edge model", "the learned sampler"


@dataclass
class _Game:
    """The rivals take turns. `found` has each one's rounds, as whether the player found the original."""

    round: int = 0
    pick: int | None = None
    patches: object = None  # the key of those that `pick` is about
    found: list[list[bool]] = field(default_factory=lambda: [[] for _ in _RIVALS])

    def choose(self, pick: int, original: int) -> None:
        if self.pick is None:
            self.pick = pick
            self.found[self.round % len(_RIVALS)].append(pick == original)

    def go_on(self) -> None:
        self.round, self.pick = self.round + 1, None


def _round(state: _Game, shown: GameRound, word: str) -> None:
    square, answered = np.pad(np.ones((SIDE, SIDE), bool), BORDER), state.pick is not None
    for at, (place, values) in enumerate(zip(st.columns(SIMULATED + 1), shown.patches, strict=True)):
        title = _LETTERS[at] + (f": {word if at == shown.original else 'drawn'}" if answered else "")
        with place:
            patch(title, values, shown.sea, square, "40vh")
            st.button(
                f"It is {_LETTERS[at]}",
                key=f"{_NAME}-{at}",
                on_click=state.choose,
                args=(at, shown.original),
                disabled=answered,
                width="stretch",
            )
    with st.container(horizontal=True, vertical_alignment="center"):
        st.button(
            "Next round",
            key=f"{_NAME}-next",
            on_click=state.go_on,
            type="primary" if answered else "secondary",
        )
        if answered:
            verdict = ":green[**Right.**]" if state.pick == shown.original else ":red[**No.**]"
            st.markdown(f"{verdict} {_LETTERS[shown.original]} is the {word} one.")


@st.fragment
def game(chosen: Chosen, cells: Array, potts: str) -> None:
    state: _Game = locker().setdefault(_NAME, _Game())
    word, turn, seed = "original" if chosen.simulated else "real", state.round % len(_RIVALS), state.round
    key = chosen.key, hash(cells.tobytes()), potts, seed
    if state.patches != key:
        state.patches, state.pick = key, None
    st.markdown(
        f"Round {state.round + 1}. Inside the square, one patch is {word} and **{_RIVALS[turn]}** drew the "
        f"other three. Which is {word}?"
    )
    model = (potts, EDGE.name, None)[turn]
    job = jobs.ensure(_NAME, key, lambda _: game_round(chosen.day, cells, model, seed, chosen.season))
    if shown := jobs.outcome(job, grace=2):
        _round(state, shown, word)
    scores = (
        f"{sum(own)} of {len(own)} against {rival}" for rival, own in zip(_RIVALS, state.found, strict=True)
    )
    st.caption(
        f"You have found {'; '.join(scores)}. " * any(state.found)
        + "Against a perfect model you would find one in four."
        + " This day is itself simulated: choose a date that has a file, to play with real ice."
        * chosen.simulated
    )
