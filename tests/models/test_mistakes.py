"""A mistake in a user's model gets one message, which names its line."""

import numpy as np
import pytest
from support.toys import TINY

import polynya
from polynya.core.models.registry import model_in_file

SOURCE = """import numpy as np
import polynya

class Mine(polynya.Model):
    name, shape, parameters = "mine", (6, 6), (polynya.Parameter("scale", 1, 2),)

    def simulate(self, theta, inside, count, rng):
        {}
        return fields

model = Mine()
"""
SOUND = "fields = rng.normal(0, theta[0], (count, 6, 6))"


def mine(folder, line, source=SOURCE):
    (folder / "mine.py").write_text(source.format(line), encoding="utf-8")
    return model_in_file(folder / "mine.py")


@pytest.mark.parametrize(
    ("line", "message", "number"),
    [
        ("fields = rng.normal(size=(6, 6))", r"returned shape \(6, 6\). Return \(1, 6, 6\)", 9),
        ("fields = rng.normal(size=(count, 4, 6, 6))", "or set `replicates`", 9),
        ("fields = np.full((count, 6, 6), np.nan)", "not finite at scale = ", 9),
        ("fields = None", "did not return real numbers", 9),
        ("fields = np.random.normal(size=(count, 6, 6))", "different fields for the same `rng`", 8),
        ("fields = np.random.default_rng(1).normal(size=(count, 6, 6))", "same fields for another `rng`", 8),
        ("fields = theta[3]", "At scale = .*raised IndexError", 8),
        ("fields = np.linalg.cholesky(-np.eye(2))", "raised LinAlgError", 8),
        ("fields = = 1", "Running mine.py raised SyntaxError", 8),
    ],
)
def test_a_mistake_in_simulate_names_its_line(tmp_path, line, message, number):
    with pytest.raises(polynya.InputError, match=rf"(?s){message}.*mine\.py, line {number}: "):
        polynya.train(mine(tmp_path, line), **TINY)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("1, 2),)", "1, 2))", r"put a comma after it.*line 5: "),
        ('(polynya.Parameter("scale", 1, 2),)', "3", r"a tuple `parameters`.*line 5: "),
        ("1, 2),)", "2, 1),)", r"lower bound below.*line 5: "),
        ("theta, inside, count, rng", "theta, rng", r"theta, inside, count, rng\).*line 7: "),
        ("def simulate", "def simulator", "no method simulate"),
    ],
)
def test_so_does_one_in_the_class(tmp_path, right, wrong, message):
    with pytest.raises(polynya.InputError, match=rf"(?s){message}"):
        polynya.train(mine(tmp_path, SOUND, SOURCE.replace(right, wrong)), **TINY)


@pytest.mark.parametrize(
    ("drawn", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("np.zeros(m)", "returned shape"),
        ("np.full((m, 18), np.inf)", "finite"),
    ],
)
def test_so_does_one_in_a_sampler(tmp_path, drawn, message):
    more = f"class Own(polynya.Sampler):\n    def draw(self, theta, m):\n        return {drawn}\n"
    model = mine(tmp_path, SOUND, f"{SOURCE}{more}Mine.condition = lambda *_: Own()\n")
    with pytest.raises(polynya.InputError, match=rf"(?s){message}.*mine\.py, line 14: return"):
        polynya.check(model, executor=1)
    assert np.isfinite(polynya.simulate(model, {"scale": 1})).all()
