"""Training and a study on a GPU, beside the same machine's processor."""

from functools import partial

import torch

import polynya

from .measure import markdown, seconds, timed


def beside_cpu() -> str:
    small = {"summary_simulations": 1000, "summary_epochs": 1, "simulations": 1000, "epochs": 5}
    train = partial(polynya.train, "gp", "em", 1)
    work = {
        "Training the ResNet, one pass over 1,000 fields": partial(train, architecture="resnet", **small),
        "Training the small convolutional network, preset `quick`": partial(
            train, architecture="convolutional", preset="quick"
        ),
        "A study of 40 fields by EM with the ResNet": partial(
            polynya.study, "gp", "em", "random", 40, summaries="resnet"
        ),
    }
    for device in ("cuda", "cpu"):  # loads the libraries and kernels
        train(architecture="resnet", device=device, summary_simulations=50, simulations=50, summary_epochs=1)
    polynya.study("gp", "em", "random", 1, summaries="resnet")
    rows = []
    for title, run in work.items():
        gpu, cpu = (timed(partial(run, device=device))[0] for device in ("cuda", "cpu"))
        rows.append([title, seconds(cpu), seconds(gpu), f"{cpu / gpu:.1f} ×"])
    return markdown(["`gp`", "On the processor", f"With an {torch.cuda.get_device_name()}", "Gain"], rows)
