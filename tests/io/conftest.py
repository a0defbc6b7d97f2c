import numpy as np
import pytest


@pytest.fixture
def grid():
    values = np.random.default_rng(0).normal(15, 2, (6, 7)).round(2)
    values[2, 3] = values[4, 1] = np.nan
    return values
