"""Fixtures for tests that fit or train."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from support.toys import TINY, Normal
from threadpoolctl import threadpool_limits

import polynya


@pytest.fixture(scope="session", autouse=True)
def one_torch_thread():
    """These networks are tiny, and threads that wait for each other crawl on a busy machine."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


@pytest.fixture(scope="session")
def own_estimator():
    return polynya.train(Normal(), seed=1, **TINY)


@pytest.fixture
def two_blas_threads():
    """Set from a thread that then ends, as threadpoolctl lets no other change a live thread's limit."""

    def apart(function, *arguments):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function, *arguments).result()

    limits = apart(threadpool_limits, 2, "blas")
    yield
    apart(limits.restore_original_limits)
