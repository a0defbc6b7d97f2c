"""Computing the sea-ice record anew, for other years, days and regions."""

import hashlib
from typing import Any

import streamlit as st

from polynya.core.base.progress import Reporter
from polynya.core.estimators.fitter import Fitter
from polynya.core.ice.data.paper_days import PAPER_DAYS
from polynya.core.ice.record import Record
from polynya.core.ice.regions import REGIONS, regions_of
from polynya.core.ice.survey import compute_record
from polynya.core.models.potts.sea_ice import SeaIce

from ..runtime import jobs, shell
from ..runtime.scheduler import Job
from ..runtime.visitor import scratch_file
from . import dates
from .address import Address
from .dates import DAYS
from .source import HEMISPHERES

_SLOT = "ice record"


def shipped_weights(model: SeaIce) -> str:
    estimator = Fitter.choose(model).estimator
    assert estimator is not None
    return estimator.weights_id


def own_job() -> Job[Record] | None:
    return jobs.find(_SLOT)


def _launch(model: SeaIce, work: dict[str, Any], scope: dict[str, Any]) -> None:
    """`work` names the checkpoint, which serves any `scope` of years and regions."""
    name = hashlib.sha256(repr((shipped_weights(model), work)).encode()).hexdigest()[:16]
    checkpoint = scratch_file(f"{name}.jsonl", "records")

    def compute(report: Reporter) -> Record:
        return compute_record(model.name, **work, **scope, checkpoint=checkpoint, executor=1, progress=report)

    jobs.launch(_SLOT, model.name, compute)


def recompute_panel(address: Address, model: SeaIce) -> None:
    if shell.classroom():
        st.info("Recomputing is switched off on this server. On your own computer, run `polynya sea-ice`.")
        return
    years, job = dates.years(), own_job()
    slots = st.columns([3, 1.7, 1.2, 3.2, 1.4], vertical_alignment="bottom")
    first, last = slots[0].slider("Years", years[0], years[-1], (PAPER_DAYS[0].year, PAPER_DAYS[-1].year))
    day = slots[1].selectbox("Day", list(DAYS), list(DAYS).index("09-01"), DAYS.__getitem__)
    hemisphere = slots[2].selectbox("Hemisphere", list(HEMISPHERES), format_func=HEMISPHERES.__getitem__)
    regions = slots[3].multiselect(
        "Regions", regions_of(hemisphere), ["whole"], lambda name: REGIONS[name].title
    )
    refits = slots[4].selectbox(
        "Refits a year", [0, 40, 100], 1, help="For the bootstrap bands. With 0 there are none."
    )
    work = {"day": tuple(map(int, day.split("-"))), "hemisphere": hemisphere, "refits": refits}

    def start() -> None:
        _launch(model, work, {"years": range(first, last + 1), "regions": regions})
        address.set(results="own")

    if job is not None and not job.done:
        st.button("Stop", icon=":material/stop:", on_click=job.cancel, disabled=job.cancelled)
    else:
        st.button("Compute the record", type="primary", icon=":material/play_arrow:", on_click=start)
    if job is not None:
        jobs.live(lambda: jobs.status(job), job, every=1)
        if job.done and job.cancelled:
            st.info("Stopped. The same choices carry on from the last finished year.")
    chosen = "".join(f" --region {region}" for region in regions)
    st.caption(
        "Absent days are downloaded. The work goes on while you look at other pages. "
        "This command does the same on every core:"
    )
    south = " --hemisphere south" * (hemisphere == "south")
    command = f"--model {model.name} --years {first}-{last} --day {day}{south}{chosen} --refits {refits}"
    st.code(f"polynya sea-ice {command} --output record.csv", "bash", wrap_lines=True)
