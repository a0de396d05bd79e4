import json
import os
import shutil
import sys

import pytest

from tests.support.commands import EXAMPLE
from tests.support.daemon import CELLNAP, clean_environment
from tests.support.processes import output
from tests.support.servers import ROOT


@pytest.mark.slow
def test_once_installed_it_has_a_name_and_passes_its_own_tests(tmp_path, monkeypatch):
    source = shutil.copytree(ROOT / "examples/packaged_policy", tmp_path / "source")
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    output([sys.executable, "-m", "pip", "install", *offline, "-t", tmp_path / "site", source])
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)

    compare = [*CELLNAP, "compare", *EXAMPLE, "--duration", "1h", "--policy", "weekend", "--json"]
    _, row = json.loads(output(compare, env=clean_environment()))["results"]
    assert row["policy"] == "weekend"
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    assert "2 passed" in output([sys.executable, "-m", "pytest", "-q"], cwd=source)
