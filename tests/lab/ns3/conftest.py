import os
from pathlib import Path

import pytest

from cellnap_lab.ns3.simulator import simulator
from tests.support.servers import ROOT, program, unavailable


@pytest.fixture(scope="session")
def prefix():
    """Of the ns-3 that `make tools` fetched, or that is installed."""
    program("g++")
    places = ROOT / ".tools/ns3/usr", Path("/usr/local"), Path("/usr")
    found = [place for place in places if (place / "include/ns3/lte-helper.h").exists()]
    return found[0] if found else unavailable("ns-3 is missing. Run `make tools`.")


@pytest.fixture(autouse=True)
def _one_cache_for_all_tests(tmp_path_factory, monkeypatch):
    own = tmp_path_factory.getbasetemp()
    of_this_run = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    monkeypatch.setenv("XDG_CACHE_HOME", str(of_this_run / "ns3-cache"))


@pytest.fixture
def built(prefix):
    return simulator(prefix)
