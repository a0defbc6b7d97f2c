"""The controls for what else guides a filling: covariates, a saved filler, and how far to fill."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

import streamlit as st

from polynya.core.base import store
from polynya.core.base.errors import InputError
from polynya.core.base.progress import silent
from polynya.core.filling.fill import fit_to_source
from polynya.core.filling.filler import Filler
from polynya.core.filling.plan.reach import as_max_gap
from polynya.core.filling.request import Request
from polynya.core.io.export import safe_name
from polynya.core.io.read import Upload, describe
from polynya.core.io.sources.covariates import open_covariates
from polynya.core.io.sources.files import Files

from ..runtime import shell
from ..runtime.changes import watch
from ..runtime.visitor import locker, remembered
from .source import Source, setting

Origin = tuple[list[Upload], str | None]  # a covariate's files, and its variable in them


def _upload(label: str, name: str, help: str) -> tuple[str, Upload] | None:
    """One file that outlasts a reload, with its identifier."""
    choices, key = locker().setdefault("choices", {}), f"{name} {st.session_state.get('guide uploads', 0)}"

    def receive(file: Any) -> None:
        choices[name] = (file.file_id, Upload(file.name, file.getvalue())) if hasattr(file, "name") else None

    def remove() -> None:
        choices[name] = None
        st.session_state["guide uploads"] = st.session_state.get("guide uploads", 0) + 1

    if held := choices.get(name):
        st.button(
            f"Remove {shell.plain(held[1].name)}",
            on_click=remove,
            icon=":material/close:",
            key=f"remove {name}",
        )
    else:
        watch(key, receive)
        st.file_uploader(label, key=key, help=help)
    return held


def _variables(slot: str, key: object, file: Upload) -> list[str]:
    return remembered(slot, key, lambda: describe(file).variables)


def _offered(source: Source, other: tuple[str, Upload] | None) -> dict[str, Origin]:
    files, offered = list(source.batch.files.values()), dict[str, Origin]()
    with suppress(InputError):  # a table of sites has nothing that is known between them
        own = _variables("own variables", source.batch.key, files[0])
        offered |= {
            name: (files, name) for name in own if len(own) > 1 and name != source.reading["variable"]
        }
    if other:
        names, stem = _variables("other variables", other[0], other[1]), PurePath(other[1].name).stem
        for name in names:
            title = stem if len(names) == 1 and name.startswith(("band", "value")) else name
            offered[f"{title} ({stem})" if title in offered else title] = [other[1]], name
    return offered


def _several(label: str, options: list[str], name: str, help: str) -> list[str]:
    choices = locker().setdefault("choices", {})
    choices[name] = [option for option in choices.get(name, []) if option in options]
    return st.multiselect(label, options, key=setting(name, []), help=help, placeholder="None")


def _with_covariates(source: Source, request: Request, adaptive: bool) -> Request:
    name, menus = source.name, st.container()
    other = _upload(
        "Covariates in another file", f"covariates file {name}", "On any grid that covers this one."
    )
    with menus:
        offered = _offered(source, other)
        chosen = (
            _several(
                "Covariates",
                list(offered),
                f"covariates {name}",
                "Fields that are known inside the gaps, such as elevation. Those that do not help are left "
                "out.",
            )
            if offered
            else []
        )
        classes = (
            _several(
                "Of those, classes",
                chosen,
                f"classes {name}",
                "Such as land cover, whose numbers are only labels.",
            )
            if chosen
            else []
        )
    if chosen and not adaptive:
        raise InputError("Only the Automatic model takes covariates. Choose it, or remove them.")

    def opened() -> Request:
        covariates = open_covariates({one: offered[one] for one in chosen}, classes)
        covariates = request.filler.covariates_with(covariates) if request.filler else covariates
        return replace(request, covariates=covariates).beside(Files(source.stack))

    key = source.key, other and other[0], tuple(chosen), tuple(classes), repr(request.filler)
    return replace(request, covariates=remembered("own covariates", key, opened).covariates)


def _with_filler(request: Request, file: tuple[str, Upload]) -> Request:
    def opened() -> Filler:
        return replace(Filler.open(*store.unpack(file[1].content)), origin=file[1].name)

    filler = remembered("own filler", file[0], opened)
    st.caption("The filler takes the place of the model, the scale and the bounds.")
    return replace(request, fitter=filler.fitter, filler=filler, bounds=None, transform=None)


def choose_guides(source: Source, request: Request, messages: Any) -> Request:
    """Draws the controls. A choice that cannot be used is left out, and told in the container `messages`."""
    if shell.classroom() or source.is_example:
        return request
    with st.expander("Covariates and filler"):
        first, rest, problems = st.container(), st.container(), list[InputError]()
        with rest:
            gap = st.text_input(
                "Longest gap to fill",
                key=setting(f"max_gap {source.name}", ""),
                placeholder="Any",
                help="In cells (20) or in time (60D). Cells further from an observation stay empty.",
            )
            file = _upload(
                "A saved filler",
                f"filler {source.name}",
                "A fit to earlier dates, or to another place with the same cells.",
            )
        steps: list[Callable[[Request], Request]] = [partial(_with_filler, file=file)] if file else []
        steps += [lambda own: replace(own, max_gap=as_max_gap(gap))] if gap.strip() else []
        steps += [lambda own: _with_covariates(source, own, own.fitter is None)]
        for step in steps:
            try:
                with first:
                    request = step(request)
            except InputError as error:
                problems.append(error)
        if not request.filler:
            st.download_button(
                "Save a filler for later dates",
                lambda: fit_to_source(Files(source.stack), request, silent).to_bytes(),
                f"{safe_name(PurePath(source.files[0]).stem)}.filler",
                on_click="ignore",
                icon=":material/download:",
                type="tertiary",
            )
    with messages:
        for problem in problems:
            shell.problem(str(problem).replace("max_gap", "The longest gap"))
    return request
