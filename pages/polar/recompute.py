"""Computing the sea-ice record anew, for other years, days and regions."""

import hashlib
from typing import Any

import streamlit as st

from polynya.core.base.progress import Reporter
from polynya.core.estimators.fitter import Fitter
from polynya.core.ice.data.paper_days import PAPER_DAYS
from polynya.core.ice.record import Record
from polynya.core.ice.regions import REGIONS, WHOLE, regions_of
from polynya.core.ice.survey import compute_record
from polynya.core.models.potts.sea_ice import SeaIce

from ..runtime import jobs, shell
from ..runtime.visitor import locker, scratch_file
from . import dates
from .address import Address

_SLOT = "ice record"


def shipped_weights(model: SeaIce) -> str:
    estimator = Fitter.choose(model).estimator
    assert estimator is not None
    return estimator.weights_id


def own_record(model: SeaIce) -> Record | None:
    """The latest recomputed record that has any rows. It outlasts a later run that fails."""
    job, records = jobs.find(_SLOT), locker().setdefault("ice records", {})
    if job and job.result and job.result.rows:
        records[job.key] = job.result
    return records.get(model.name)


def failures(record: Record) -> None:
    failed: dict[str, list[str]] = {}
    for year, reason in record.failures.items():
        failed.setdefault(reason, []).append(str(year))
    shell.cautions(f"{', '.join(when)}: {reason}" for reason, when in failed.items())


def _launch(model: SeaIce, work: dict[str, Any], scope: dict[str, Any]) -> None:
    """`work` names the checkpoint, which serves any `scope` of years and regions."""
    name = hashlib.sha256(repr((shipped_weights(model), work)).encode()).hexdigest()[:16]
    checkpoint = scratch_file(f"{name}.jsonl", "records")

    def compute(report: Reporter) -> Record:
        return compute_record(model.name, **work, **scope, checkpoint=checkpoint, executor=1, progress=report)

    jobs.launch(_SLOT, model.name, compute)


def recompute_panel(address: Address, model: SeaIce, hemisphere: str, day: str) -> None:
    if shell.classroom():
        st.info("Recomputing is switched off on this server. On your own computer, run `polynya sea-ice`.")
        return
    years, job = dates.years(), jobs.find(_SLOT)
    slots = st.columns([3, 3.2, 1.4], vertical_alignment="bottom")
    first, last = slots[0].slider("Years", years[0], years[-1], (PAPER_DAYS[0].year, PAPER_DAYS[-1].year))
    offered = regions_of(hemisphere)
    first_region = address.choice("region", offered, WHOLE)
    regions = slots[1].multiselect("Regions", offered, [first_region], lambda name: REGIONS[name].title)
    refits = slots[2].selectbox(
        "Refits a year", [0, 40, 100], 1, help="For the bootstrap bands. With 0 there are none."
    )
    work = {"day": tuple(map(int, day.split("-"))), "hemisphere": hemisphere, "refits": refits}

    def start() -> None:
        _launch(model, work, {"years": range(first, last + 1), "regions": regions})

    running = job is not None and not job.done
    if job is not None and running:
        st.button("Stop", icon=":material/stop:", on_click=job.cancel, disabled=job.cancelled)
    else:
        st.button("Compute the record", type="primary", icon=":material/play_arrow:", on_click=start)
    if job is not None:
        jobs.live(lambda: jobs.status(job), job, every=1)
        if running and job.done:  # it ended in between, so nothing is polling
            st.rerun()
        if job.done and job.cancelled:
            st.info("Stopped. The same choices carry on from the last finished year.")
        if job.result:
            failures(job.result)
    if own := own_record(model):
        about, region = own.header, own.rows[0]["region"]
        link = {"hemisphere": about["hemisphere"], "day": about["day"], "region": region}
        st.button(
            "Show the recomputed record", on_click=lambda: address.set(show="series", results="own", **link)
        )
    chosen = "".join(f" --region {region}" for region in regions)
    st.caption(
        "Absent days are downloaded. The work goes on while you look at other pages. "
        "This command does the same on every core:"
    )
    south = " --hemisphere south" * (hemisphere == "south")
    command = f"--model {model.name} --years {first}-{last} --day {day}{south}{chosen} --refits {refits}"
    st.code(f"polynya sea-ice {command} --output record.csv", "bash", wrap_lines=True)
