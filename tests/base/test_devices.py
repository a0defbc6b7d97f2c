"""Stand-ins for Apple's GPU."""

import threading

import torch

from polynya.core.base.compute import choose_device, turn_on


def test_on_apple_silicon_only_training_and_large_networks_use_the_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    chosen = [choose_device("auto", weights).type for weights in (500_000, 5_000_000, None)]
    assert (chosen, choose_device("mps", 10).type) == (["cpu", "mps", "mps"], "mps")


def test_threads_take_turns_on_mps_alone():
    def enters(device):
        entered = threading.Event()

        def enter():
            with turn_on(device):
                entered.set()

        with turn_on(device):
            threading.Thread(target=enter).start()
            early = entered.wait(0.2 if device.type == "mps" else 10)
        return early, entered.wait(10)

    assert [enters(torch.device(name)) for name in ("cpu", "mps")] == [(True, True), (False, True)]
