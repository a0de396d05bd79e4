"""Numpy's warnings are errors here: they are the first sign of a NaN that got loose."""

import warnings

import pytest

from tests.support import bench


@pytest.fixture(autouse=True)
def _warnings_are_errors():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def pair():
    return bench.pair()


@pytest.fixture
def sleeping(pair):
    """The pair, a snapshot after its capacity cell went down."""
    pair.run_until_asleep("capacity")
    assert pair.step().asleep("capacity")
    return pair
