"""Neural EM beside sbi's neural posterior estimation (NPE), which sees the gaps as masking does."""

import time
from contextlib import redirect_stdout
from functools import partial
from io import StringIO
from typing import Any
from unittest.mock import Mock

import numpy as np
import torch
from sbi.inference import NPE
from sbi.neural_nets import posterior_nn
from sbi.utils import BoxUniform
from torch import nn

from polynya.core.base.compute import one_thread
from polynya.core.base.seeds import stream
from polynya.core.grid.field import Array, Field
from polynya.core.grid.masks import gap_mask
from polynya.core.models.observing import data_set

from .cases import SEED, fitted, shares
from .measure import markdown, seconds, timed
from .own_models import TwoCovariates, quickly_trained

MODEL, INSIDE = TwoCovariates(), np.ones(TwoCovariates.shape, bool)
_SIMULATIONS, _RATE = 20_000, 0.003


def _simulated(rng: np.random.Generator, gaps: Array) -> tuple[Array, Field]:
    theta = MODEL._prior.sample(1, rng)[0]
    return theta, data_set(MODEL, theta, INSIDE, rng).hide(gaps)


def _channels(field: Field) -> torch.Tensor:
    values = np.nan_to_num(np.log1p(field.values) - 1.6)
    return torch.tensor(np.array([values, field.observed, *field.covariates.values()], np.float32))


def _embedding() -> nn.Module:
    """It averages over the grid, where sbi's own CNNEmbedding would have to learn each place apart."""
    layers = (nn.Conv2d(4, 16, 3), nn.Conv2d(16, 32, 3, 2), nn.Conv2d(32, 32, 3, 2))
    steps = (step for layer in layers for step in (layer, nn.SiLU()))
    pooled = nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.BatchNorm1d(32), nn.Linear(32, 32), nn.SiLU()
    return nn.Sequential(*steps, *pooled).to(memory_format=torch.channels_last)  # type: ignore[call-overload]


def _trained(allowed: float) -> Any:
    """For that much processor time, simulation included. The learning rate falls as the time runs out."""
    began, rng = time.process_time(), stream(SEED, "npe training")
    torch.manual_seed(1)
    pairs = [
        _simulated(rng, gap_mask("clouds", MODEL.shape, rng, rng.uniform(0.3, 0.7)))
        for _ in range(_SIMULATIONS)
    ]
    prior = BoxUniform(*torch.tensor(list(MODEL._prior.bounds.values())).T)
    density = posterior_nn("mdn", z_score_x="none", embedding_net=_embedding(), num_components=3)
    npe = NPE(prior, density, tracker=Mock(), show_progress_bars=False)  # it would leave a folder of logs
    thetas = torch.tensor(np.array([theta for theta, _ in pairs], np.float32))
    npe.append_simulations(thetas, torch.stack([_channels(field) for _, field in pairs]))
    epochs = 0
    while (left := 1 - (time.process_time() - began) / allowed) > 0:
        if epochs:
            npe.optimizer.param_groups[0]["lr"] = _RATE * left
        options = {"resume_training": epochs > 0, "max_num_epochs": (epochs := epochs + 1)}
        with redirect_stdout(StringIO()):
            npe.train(training_batch_size=64, learning_rate=_RATE, validation_fraction=0.05, **options)
    return npe.build_posterior()


def _by_npe(posterior: Any, field: Field, theta: Array, number: int) -> tuple[Array, Array]:
    draws = posterior.sample((1200,), _channels(field)[None], show_progress_bars=False).numpy()
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    return middle - theta, (low <= theta) & (theta <= high)


def beside_sbi(n: int = 150) -> str:
    spent, estimator = quickly_trained(TwoCovariates)
    with one_thread():
        theirs, posterior = timed(partial(_trained, spent), time.process_time)

    def by_em(field: Field, theta: Array, number: int) -> tuple[Array, Array]:
        return fitted(field.values, theta, MODEL, number, estimator=estimator, covariates=field.covariates)

    rows, half = [], np.indices(MODEL.shape)[1] < MODEL.shape[1] // 2
    for title in ("50% cloud", "The left half"):
        rngs = [stream(SEED, f"npe {title}", number) for number in range(n)]
        masks = [gap_mask("clouds", MODEL.shape, rng, 0.5) if "cloud" in title else half for rng in rngs]
        cases = list(map(_simulated, rngs, masks))
        for name, method in (("Neural EM", by_em), ("sbi's NPE", partial(_by_npe, posterior))):
            began = time.process_time()
            with one_thread():
                found = [method(field, theta, number) for number, (theta, field) in enumerate(cases)]
            each, (errors, held) = (time.process_time() - began) / n, map(np.array, zip(*found, strict=True))
            rmse = ", ".join(f"{value:.3f}" for value in np.sqrt(np.mean(errors**2, axis=0)))
            rows.append([title, name, rmse, shares(held), seconds(each)])
    header = ["Gaps", "Method", "RMSE: the slopes, and patchiness", "Intervals hold", "A fit with intervals"]
    return (
        f"The model with two covariates, beside sbi's neural posterior estimation (NPE) with a convolutional "
        f"embedding, which trained under 30% to 70% cloud. Neural EM trained for {spent:.0f} s of processor "
        f"time, and NPE for {theirs:.0f} s. {n} fields for each row:\n\n{markdown(header, rows)}"
    )
