"""The example of a user's own model."""

import os
import re
import runpy
import subprocess
import sys

import numpy as np
from support.oracles import assert_mean, enumerate_potts, neighbour_agreement

from polynya.core.base.files import ROOT
from polynya.core.grid.field import Field

SCRIPT = ROOT / "examples" / "autologistic.py"


def test_the_example_recovers_its_parameters(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"}
    run = subprocess.run(
        [sys.executable, SCRIPT], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    rows = re.findall(r"(\w+): truth (\S+), estimate (\S+)", run.stdout)
    assert [name for name, _, _ in rows] == ["alpha", "beta"]
    for _, truth, estimate in rows:
        assert abs(float(estimate) - float(truth)) < 0.1  # each truth is 0.15 or more from its prior's mean
    assert not list(tmp_path.iterdir())


def test_its_samplers_follow_the_autologistic_law():
    model, rng = runpy.run_path(str(SCRIPT))["model"], np.random.default_rng(0)
    theta, inside = np.array([0.3, 0.6]), np.ones((3, 3), bool)
    values, likelihood = np.full((3, 3), np.nan), np.tile([1, np.exp(theta[0])], (9, 1))

    def check(fields):
        states, probabilities = enumerate_potts(inside, theta[1], likelihood)
        assert_mean(fields, np.tensordot(probabilities, states, 1))
        assert_mean(neighbour_agreement(fields), probabilities @ neighbour_agreement(states))

    check(model.simulate(theta, inside, 4000, rng))
    values[0, :2], likelihood[:2] = (0, 1), np.eye(2)
    field = Field(values, inside)
    check(field.complete(model.condition(field, rng).draw(theta, 4000)))
