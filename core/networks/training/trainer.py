"""Trains an estimator: any learned sampler, any learned summary, then the ensemble's head."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...base import store
from ...base.compute import turn_on, without_spinning
from ...base.errors import InputError
from ...base.progress import Progress, Reporter
from ...base.seeds import stream
from ...grid.field import Array
from ...models.base import Model
from ...models.gaps import OwnGaps
from ...models.summary import SummaryStatistics
from ..arrays import novelty
from ..deepsets import build_network, channels
from ..encoding.encoder import Encoder, needs_encoder
from ..estimator import NeuralEstimator, decode, unskewed
from ..forecast import Forecast, History
from ..losses import Loss
from ..sampler.examples import Example
from ..sampler.layers import LayeredLaw
from ..sampler.settings import SamplerSettings
from ..sampler.simulated import Group, simulated_groups, supports_of
from ..sampler.support import Support
from ..sampler.training import SamplerTrainer
from ..sampler.transport_training import learn_transport
from ..settings import TrainingSettings, sees_gaps
from ..small import Convolutional
from ..tensors import as_arrays, as_tensors
from .adapting import adapted_weights, adapting_size
from .checkpoint import TrainingCheckpoint
from .examples import Examples, ExampleSimulator, join
from .posterior import POSTERIOR_EPOCHS, posterior_size, with_posterior

_BATCH = 256
_TEST_FIELDS = 1000


class Table(NamedTuple):
    """Examples on the device. Their index is the second axis of `inputs`, and the first of the others."""

    inputs: Tensor
    targets: Tensor
    weights: Tensor


def risk(forward: Callable[[Tensor], Tensor], table: Table, rows: Tensor, loss: Loss) -> Tensor:
    return (loss(forward(table.inputs[:, rows]) - table.targets[rows]) * table.weights[rows]).mean()


def _plan(settings: TrainingSettings) -> dict[str, int]:
    """The examples that a run simulates, and passes through each part of the network, at most."""
    summary = settings.summary_simulations * (settings.architecture != "compact")
    examples = settings.simulations * (1 + (settings.replicates > 1 and not settings.prior_weighting))
    epochs = settings.epochs + (2 + settings.epochs // 8) * (settings.loss != "absolute")
    return {
        "simulation": (summary + settings.simulations) * 16 // 15 + _TEST_FIELDS + posterior_size(settings),
        "summary": summary * settings.summary_epochs,
        "head": examples * epochs + posterior_size(settings) * POSTERIOR_EPOCHS,
    }


class Trainer:
    """Everything random follows from the seed, so a resumed run ends as an unbroken one would."""

    def __init__(
        self,
        model: Model,
        method: str,
        settings: TrainingSettings,
        seed: int,
        device: torch.device,
        checkpoint: Path | None,
        progress: Reporter,
        sampler: SamplerSettings | None = None,
        gaps: OwnGaps | None = None,
    ) -> None:
        self.model, self.settings, self.seed, self.device = model, settings, seed, device
        self.method, self.masking, self.progress, self.gaps = method, sees_gaps(model, method), progress, gaps
        recipe = {
            "model": model.name,
            "method": method,
            "bounds": model._prior.bounds,
            "settings": asdict(settings),
            **({"own_gaps": gaps.identity} if gaps else {}),
        }
        self.sampler, plan = sampler, _plan(settings)
        if sampler is not None:
            recipe["sampler_settings"] = asdict(sampler)
            plan["simulation"] += sampler.simulations + adapting_size(settings, model) * (method == "em")
            plan["sampler"] = sampler.simulations * sampler.cells * sampler.epochs * max(model.layers, 1)
        self.checkpoint = TrainingCheckpoint(
            checkpoint, json.loads(json.dumps({**recipe, "seed": seed})), model
        )
        self.encoder = self._encoder()
        self.simulator = ExampleSimulator(model, method, settings, seed, self.encoder, gaps)
        self.network = build_network(
            model, method, settings, self.encoder.size if self.encoder else 0
        ).allocate(device)
        self.turn = ExitStack()  # holds the device
        self.forecast = Forecast(plan)
        self.descending = False

    def _encoder(self) -> Encoder | None:
        checkpoint = self.checkpoint
        if checkpoint.resumed:
            return Encoder.open(self.model, checkpoint.parts_card, checkpoint.parts)
        if not needs_encoder(self.model, self.settings):
            return None
        encoder = Encoder.survey(
            self.model,
            self.settings,
            self.seed,
            lambda report: self.progress(replace(report, detail=History())),
        )
        checkpoint.parts_card, checkpoint.parts = json.loads(json.dumps(encoder.card())), encoder.arrays()
        return Encoder.open(self.model, checkpoint.parts_card, checkpoint.parts)  # as a resumed run has it

    def run(self) -> NeuralEstimator:
        with without_spinning(), self.turn:
            self.turn.enter_context(turn_on(self.device))
            estimator = self._learn()
        estimator = with_posterior(estimator, str(self.device), self._report_posterior, self.gaps)
        estimator.card["training_seconds"] = round(self.checkpoint.seconds(), 1)
        return estimator

    def _history(self) -> History:
        history = History(self.checkpoint.history)
        history.seconds_left = self.forecast.seconds_left()
        history.so_far = self._so_far if self.descending else None
        return history

    def _so_far(self) -> NeuralEstimator:
        arrays = as_arrays(self.network.state_dict()) | self.checkpoint.parts
        return NeuralEstimator(self.model, self.checkpoint.recipe | self.checkpoint.parts_card, arrays)

    def _report(self, stage: str, done: int, total: int) -> None:
        """The callback may wait for its turn, so others get the device meanwhile."""
        self.turn.close()
        self.progress(Progress(stage, done, total, self._history()))
        self.turn.enter_context(turn_on(self.device))

    def _report_posterior(self, report: Progress) -> None:
        if report.stage.startswith("Simulating"):
            self.forecast.remaining["simulation"] = report.total - report.done
        else:
            self.forecast.remaining["head"] = posterior_size(self.settings) * (report.total - report.done)
        self.relay(report)

    def relay(self, report: Progress) -> None:
        """Progress of later work, which keeps the curves of training on show."""
        self.progress(replace(report, detail=self._history()))

    def _learn(self) -> NeuralEstimator:
        network, settings = self.network, self.settings
        self._initialise(heads_only=False)
        if weights := store.section("now", self.checkpoint.resumed):
            network.load_state_dict(as_tensors(weights))
        if self.sampler is not None:
            self._learn_sampler(self.sampler)
        if network.summary is not None and "summary" not in self.checkpoint.finished:
            self._learn_summary()
        self.forecast.remaining["summary"] = 0
        network.eval()
        train, valid = self._tables("head", settings.simulations, self._summarise)
        if not self._begun("absolute"):
            statistics = self._statistics()
            targets = train.targets if self.encoder else None
            network.fit_whitening(train.inputs, statistics is None or statistics.decorrelate, targets)
            self._initialise(heads_only=True)
        train, valid = (table._replace(inputs=network.whiten(table.inputs)) for table in (train, valid))
        rate, final = settings.learning_rate, settings.final_loss()
        self._descend("absolute", network.infer, train, valid, Loss("absolute"), settings.epochs, rate)
        if final.name != "absolute":
            self._descend(final.name, network.infer, train, valid, final, 2 + settings.epochs // 8, rate / 20)
        if self.sampler is not None and self.method == "em":
            self._adapt()
        return self._finish(valid)

    def _adapt(self) -> None:
        done = 0

        def report(progress: Progress) -> None:
            nonlocal done
            self.forecast.record("simulation", progress.done - done)
            done = progress.done
            self._report(progress.stage, progress.done, progress.total)

        self.network.load_state_dict(as_tensors(adapted_weights(self._so_far(), str(self.device), report)))

    def _learn_sampler(self, settings: SamplerSettings) -> None:
        plan = {"simulation": settings.simulations, "sampler": self.forecast.remaining["sampler"]}
        done = dict.fromkeys(plan, 0)

        def report(progress: Progress) -> None:
            kind = "simulation" if progress.stage.startswith("Simulating") else "sampler"
            now = plan[kind] * progress.done // progress.total
            # The epochs before a resumption took no time in this run.
            (self.forecast.record if done[kind] else self.forecast.skip)(kind, now - done[kind])
            done[kind] = now
            self._report(progress.stage, progress.done, progress.total)

        def save(state: store.Arrays) -> None:
            self.checkpoint.save(self.network, store.prefixed("learning", state))

        if "sampler" not in self.checkpoint.parts_card:
            groups = simulated_groups(self.model, settings.simulations, self.seed, report, self.gaps)
            supports = supports_of(groups)
            examples, card, weights = self._sampler_examples(groups, supports)
            trainer = SamplerTrainer(supports[0], settings, self.seed, self.device, report)
            law = trainer.run(examples, store.section("learning", self.checkpoint.resumed), save)
            self.checkpoint.parts_card["sampler"] = {**law.card(), **card, "history": trainer.risks}
            self.checkpoint.parts |= store.prefixed("sampler", law.weights | weights)
            self.checkpoint.save(self.network, {})
        for kind, size in plan.items():
            self.forecast.skip(kind, size - done[kind])

    def _sampler_examples(
        self, groups: list[Group], supports: list[Support]
    ) -> tuple[Iterator[Example], store.Card, store.Arrays]:
        """With what the card and the weights need besides the sampler's own."""
        prior = self.model._prior
        if not (self.encoder and self.encoder.has_context):
            return (group.example(prior) for group in groups), {}, {}
        law = LayeredLaw(self.encoder, supports, {})
        if self.model.layers > 1:
            fields = np.concatenate([law.standard(group.values) for group in groups])
            context = prior.context(np.array([one.theta for group in groups for one in group.sets]))
            weights = learn_transport(
                fields, context, self.seed, lambda p: self._report(p.stage, p.done, p.total)
            )
            law = replace(law, weights=weights)
        return (example for group in groups for example in law.examples(*group)), law.card(), law.weights

    def _statistics(self) -> SummaryStatistics | None:
        """The compact architecture's, on the usual grid."""
        if self.network.summary is not None:
            return None
        return self.model._training.statistics(np.ones(self.model.shape, dtype=bool), self.simulator.method)

    def _initialise(self, heads_only: bool) -> None:
        seed = int(stream(self.seed, "weights", int(heads_only)).integers(2**62))
        self.network.initialise(torch.Generator().manual_seed(seed), heads_only)

    def _begun(self, stage: str) -> bool:
        return any(epoch["stage"] == stage for epoch in self.checkpoint.history)

    def _simulate(self, purpose: str, total: int, reduce: Callable[[Examples], Examples]) -> Examples:
        batches, done = {}, 0
        for index, size, examples in self.simulator.batches(purpose, total):
            if not self.simulator.compact:
                examples = replace(examples, inputs=unskewed(self.checkpoint.parts_card, examples.inputs))
            batches[index], done = reduce(examples), done + size
            self.forecast.record("simulation", size)
            self._report("Simulating", done, total)
        return join(batches)

    @torch.no_grad()
    def _summarise(self, examples: Examples) -> Examples:
        """Swap fields for their summaries (example, member or 1, feature), which are far smaller."""
        inputs, relations = (
            torch.from_numpy(a).to(self.device) for a in (examples.inputs, examples.relations)
        )
        if self.network.summary is not None:
            inputs = channels(inputs, self.masking)
        return replace(
            examples, inputs=self.network.summarise(inputs, relations).transpose(0, 1).cpu().numpy()
        )

    def _tables(self, stage: str, total: int, reduce: Callable[[Examples], Examples]) -> list[Table]:
        tables = []
        for purpose, size in (("training", total), ("validation", max(total // 15, 50))):
            examples = self._simulate(f"{stage} {purpose}", size, reduce)
            power = (self.settings.replicates - 1) * self.settings.prior_weighting
            log_weights = power * self.model._prior.log_density(examples.theta)
            weights = np.exp(log_weights - log_weights.max())
            arrays = examples.inputs.swapaxes(0, 1), examples.targets, weights / weights.mean()
            tensors = (torch.as_tensor(a, dtype=torch.float32, device=self.device) for a in arrays)
            tables.append(Table(*tensors))
        return tables

    def _learn_summary(self) -> None:
        network, settings = self.network, self.settings
        train, valid = self._tables("summary", settings.summary_simulations, lambda examples: examples)

        def forward(sets: Tensor) -> Tensor:
            return network(channels(sets.transpose(0, 1), self.masking))

        # So many fields are for a GPU, on which a small batch takes as long as a large one.
        batch = max(int(np.clip(2**17 // train.inputs[:, 0].numel(), 8, 128)), len(train.targets) // 800)
        if not self._begun("summary"):
            if isinstance(network.summary, Convolutional):
                network.summary.standardise(train.inputs[:, :256])
            with torch.no_grad():
                sample = channels(train.inputs[:, : 2 * batch].transpose(0, 1), self.masking)
                network.fit_whitening(network.summarise(sample), decorrelate=False)
        rate = settings.learning_rate * {"filters": 2, "resnet": 0.5}.get(settings.architecture, 1)
        self._descend(
            "summary", forward, train, valid, Loss("absolute"), settings.summary_epochs, rate, batch
        )

    def _descend(
        self,
        stage: str,
        forward: Callable[[Tensor], Tensor],
        train: Table,
        valid: Table,
        loss: Loss,
        epochs: int,
        rate: float,
        batch: int = _BATCH,
    ) -> None:
        """Adam with a cosine schedule. Stops when validation stalls, and keeps the best epoch."""
        kind, size = "summary" if stage == "summary" else "head", len(train.targets)
        if stage in self.checkpoint.finished:
            return self.forecast.skip(kind, epochs * size)
        network = self.network
        optimiser = torch.optim.AdamW(
            network.parameters(), rate, (0.9, 0.99), weight_decay=0.02, fused=self.device.type != "mps"
        )
        best = self.checkpoint.restore(optimiser)
        risks = [epoch["validation"] for epoch in self.checkpoint.history if epoch["stage"] == stage]
        steps = max(len(train.targets) // batch, 1)
        patience, before = self.settings.patience, len(risks)
        self.forecast.skip(kind, before * size)
        self.descending = True
        while len(risks) < epochs and (not risks or len(risks) - 1 - np.argmin(risks) < patience):
            epoch = len(risks)
            order = torch.from_numpy(stream(self.seed, stage, epoch).permutation(len(train.targets)))
            network.train(stage == "summary")
            total = torch.zeros((), device=self.device)
            for step, rows in enumerate(order.to(self.device).tensor_split(steps), epoch * steps):
                warmth = min((step + 1) / 50, 1)
                cosine = math.cos(math.pi * step / (epochs * steps))
                optimiser.param_groups[0]["lr"] = rate * warmth * (1 + cosine) / 2
                optimiser.zero_grad()
                value = risk(forward, train, rows, loss)
                value.backward()
                optimiser.step()
                total += value.detach()
                self.forecast.record(kind, len(rows))
                if step % 16 == 0:
                    self._report(f"Training ({stage})", step, epochs * steps)
            network.eval()
            with torch.no_grad():
                count = len(valid.targets)
                parts = torch.arange(count, device=self.device).tensor_split(max(count // (4 * batch), 1))
                risks.append(float(torch.stack([risk(forward, valid, rows, loss) for rows in parts]).mean()))
            if not math.isfinite(risks[-1]):
                raise InputError(
                    "Training diverged. Lower learning_rate, and check that simulations are finite."
                )
            if risks[-1] <= min(risks):
                best = as_arrays(network.state_dict())
            self.checkpoint.history.append(
                {"stage": stage, "training": float(total) / steps, "validation": risks[-1]}
            )
            self.checkpoint.save_epoch(network, optimiser, best)
        self.descending = False
        self.forecast.skip(kind, (epochs - len(risks)) * size)
        network.load_state_dict(as_tensors(best))
        self.checkpoint.finished.append(stage)
        self.checkpoint.save(self.network, {})

    def _decode(self, outputs: Array, theta: Array, anchors: Array) -> Array:
        summary = self._statistics()
        estimates = [decode(self.model, summary, *pair) for pair in zip(outputs, anchors, strict=True)]
        return self.model._prior.near(np.array(estimates), theta)

    def _finish(self, valid: Table) -> NeuralEstimator:
        network = self.network
        test = self._simulate("test", min(_TEST_FIELDS, self.settings.simulations), self._summarise)
        with torch.no_grad():
            scores = novelty(valid.inputs.cpu().numpy(), network.infer(valid.inputs).cpu().numpy())
            summaries = torch.from_numpy(test.inputs).to(self.device).transpose(0, 1)
            outputs = network.infer(network.whiten(summaries)).mean(0).cpu().numpy()
        card = {
            **self.checkpoint.recipe,
            "quartiles": self.model._prior.quartiles,
            "architecture": self.settings.architecture,
            "weights_per_member": sum(p.numel() for p in network.parameters()) // network.members,
            "novelty_limits": (1.2 * np.quantile(scores, 0.998, axis=0)).tolist(),
            "history": self.checkpoint.history,
            **self.checkpoint.parts_card,
        }
        estimator = NeuralEstimator(self.model, card, as_arrays(network.state_dict()) | self.checkpoint.parts)
        estimates = self._decode(outputs, test.theta, test.anchors)
        gaps = "with the training gaps" if self.masking else "complete"
        card["test"] = {
            "data": f"{len(estimates)} fresh simulations, {gaps}",
            "rmse": self.model._prior.as_dict(np.sqrt(np.mean((estimates - test.theta) ** 2, axis=0))),
        }
        return estimator
