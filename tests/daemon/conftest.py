import contextlib

import pytest

from tests.daemon.network import CELLS, Stream, Subscriber
from tests.support.daemon import ForkedDaemon


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def cells(tmp_path):
    path = tmp_path / "cells.csv"
    path.write_text(CELLS)
    return path


@pytest.fixture
def start(tmp_path, cells, stack):
    """Starts a daemon on the reports clock. Later flags beat earlier ones."""

    def start(*flags, policy="overload", kind=ForkedDaemon, **options):
        flags = ("--cells", cells, "--clock", "reports", "--policy", policy, *flags)
        return stack.enter_context(kind(tmp_path, *flags, **options))

    return start


@pytest.fixture
def connect(stack):
    def connect(daemon, options=()):
        return stack.enter_context(contextlib.closing(Stream(daemon.grpc_address, options)))

    return connect


@pytest.fixture
def subscribe(mosquitto, stack):
    return lambda: stack.enter_context(contextlib.closing(Subscriber(mosquitto)))
