"""A course in short steps. In each, the student predicts, tries, and only then reads what happened."""

import re
from functools import partial
from typing import Any

import streamlit as st

from polynya.pages.course.steps import STEPS
from polynya.pages.runtime import address_bar, shell
from polynya.pages.runtime.changes import bound

shell.enter()


def go(name: str) -> None:
    address_bar.write({"step": name})


def tried() -> bool:
    """Whether each choice of the goal has been made by now."""
    met = choices.setdefault("met", set())
    goal = {(key, value) for key, values in step.goal.items() for value in values}
    for key, value in goal:
        if choices[key] == value or (not isinstance(value, str) and choices[key] > value):
            met.add((key, value))
    return met == goal


def show_me() -> None:
    choices["met"] = {(key, value) for key, values in step.goal.items() for value in values}
    choices.update({key: values[-1] for key, values in step.goal.items()}, shown=True)


def glossary() -> str:
    texts = " ".join(STEPS[earlier].text for earlier in names[: at + 1])
    return "\n".join(f"- {sentence}" for sentence in re.split(r"(?<=\.)\s+", texts) if "**" in sentence)


state, names = st.session_state, list(STEPS)
name = address_bar.read().get("step", state.get("last step", ""))
name = state["last step"] = name if name in STEPS else names[0]
go(name)
step, at = STEPS[name], names.index(name)
choices: dict[str, Any] = state.setdefault(f"learn {name}", {**step.start, "step": name, "answer": None})
done = tried()
told = done and (choices["answer"] is not None or "shown" in choices)

with st.container(key="top"):
    st.components.v2.component("top", js=shell.asset("top.js"), isolate_styles=False)(data=name)
with st.container(key="steps"):
    st.segmented_control(
        "Step",
        names,
        required=True,
        format_func=partial(re.sub, r"^(\d+) (.*)", r"\1 *\2*"),  # a narrow screen hides the words
        key=bound("step", name, go),
        label_visibility="collapsed",
    )
words, figure = st.container(key="course").columns([5, 9], gap="large")
with words:
    st.header(step.title, anchor=False)
    st.markdown(step.text)
    with st.container(key="predict"):
        key = bound(f"{name} answer", choices["answer"], partial(choices.__setitem__, "answer"))
        st.radio(f"**Predict.** {step.question}", step.answers, None, key=key, disabled=told)
    st.container(key="try").markdown(f"**Try.** {step.task}")
with figure:
    drawing, outcome = st.container(), st.container()
    with st.container(horizontal=True, vertical_alignment="center"):
        if at:
            st.button("Back", icon=":material/arrow_back:", on_click=go, args=(names[at - 1],))
        st.popover("Words so far").markdown(glossary())
        onward = st.container(width="content")
        st.space("stretch")
        if not told:
            st.button("Show me", on_click=show_me, help="Does the trying for you, and tells what happened.")
        if name != names[-1]:
            kind: Any = "primary" if told else "secondary"
            st.button(
                "Next step", icon=":material/arrow_forward:", type=kind, on_click=go, args=(names[at + 1],)
            )
with drawing:
    scene = step.view(choices, told)
with onward:
    if scene:
        st.page_link(shell.page("playground"), label="Open this in the Playground", query_params=scene)
    elif at:
        st.page_link(shell.page("arctic"), label="**Explore a real day of ice**", icon=":material/ac_unit:")
with outcome:
    if told:
        right = step.answers[step.right]
        verdict = "You predicted it" if choices["answer"] == right else "The answer"
        st.success(
            f"**{verdict}: {right[0].lower()}{right[1:]}.** {step.outcome()}", icon=":material/lightbulb:"
        )
    elif done:
        st.info("Choose an answer under **Predict**, and you can read what happened.")
