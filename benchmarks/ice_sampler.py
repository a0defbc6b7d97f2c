"""Trains the sampler of sea ice, and rewrites pretrained/ice-sampler/.

    python -m benchmarks.ice_sampler

From POLYNYA_DATA it takes NASA Team's northern days in eight months of 2016, and the climate record's
1 September in even years. The other months and years, and the whole of the south, are kept for scoring.
"""

import datetime
import json
import time

import numpy as np
import safetensors.numpy
import torch

from polynya.core.base.compute import one_thread
from polynya.core.base.store import Arrays, write
from polynya.core.ice.data.dates import days_of
from polynya.core.ice.data.local import RECORD
from polynya.core.ice.day import Day
from polynya.core.ice.sampler.law import SHIPPED
from polynya.core.ice.sampler.maps import SUPPORT
from polynya.core.networks.sampler.settings import SamplerSettings
from polynya.core.networks.sampler.training import SamplerTrainer

from .ice_examples import TrainingDays, examples
from .ice_filling import day_file

SEED = 1
CHECKPOINT = SHIPPED.with_suffix(".checkpoint")  # an interrupted run resumes from it
SETTINGS = SamplerSettings(simulations=3600, cells=256, epochs=7, width=64)
# The end of August guides a test of 1 September.
RUNS = [
    date
    for date in days_of(2016)
    if date.month not in (3, 6, 9, 11) and (date.month, date.day) not in ((8, 30), (8, 31))
]
# 1984 and 1986 were wholly interpolated, and tests use 2012 and 2016.
LONE = [datetime.date(year, 9, 1) for year in range(1980, 2024, 2) if year not in (1984, 1986, 2012, 2016)]


def archive() -> TrainingDays:
    def read(dates: list[datetime.date], product: str) -> tuple[dict[datetime.date, np.ndarray], Day]:
        days = {date: day_file(date, product).read().field.values.astype(np.float32) for date in dates}
        return days, day_file(dates[-1], product).read()

    (runs, in_run), (lone, alone) = read(RUNS, "nasa-team"), read(LONE, RECORD)
    return TrainingDays(runs, lone, in_run.field.inside, alone.field.inside)


def main() -> None:
    began, trainer = time.process_time(), SamplerTrainer(SUPPORT, SETTINGS, SEED, torch.device("cpu"))

    def save(state: Arrays) -> None:
        write(CHECKPOINT, safetensors.numpy.save(state), overwrite=True)
        print(f"Epoch {len(trainer.risks)} of {SETTINGS.epochs}: risks {trainer.risks[-1]}", flush=True)

    resumed = safetensors.numpy.load_file(CHECKPOINT) if CHECKPOINT.exists() else None
    with one_thread():
        law = trainer.run(examples(archive(), SETTINGS.simulations, SEED), resumed, save)
    card = {"command": "python -m benchmarks.ice_sampler", "seed": SEED, "settings": vars(SETTINGS)}
    card |= {
        "training_seconds": round(time.process_time() - began),
        "risks": np.round(trainer.risks, 4).tolist(),
    }
    days = {"nasa-team": " ".join(map(str, RUNS)), RECORD: " ".join(map(str, LONE))}
    (SHIPPED / "weights.safetensors").write_bytes(safetensors.numpy.save(law.weights))
    (SHIPPED / "card.json").write_text(json.dumps(card | {"training_days": days}, indent=1) + "\n", "utf-8")
    CHECKPOINT.unlink()


if __name__ == "__main__":
    main()
