import pytest
import torch
from engine.toys import TINY, Normal

import polynya


@pytest.fixture(scope="package", autouse=True)
def one_torch_thread():
    """These networks are tiny, and threads that wait for each other crawl on a busy machine."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


@pytest.fixture(scope="session")
def own_estimator():
    return polynya.train(Normal(), seed=1, **TINY)
