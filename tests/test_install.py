"""What a user gets from the wheel, away from this checkout."""

import json
import subprocess
import sys
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.servers import ROOT

LOCK = ROOT / "requirements.lock"
PACKAGES = {
    "cellnap": "controller",
    "cellnap_emulator": "emulator",
    "cellnap_lab": "lab",
    "cellnap_plugins": "plugins",
}


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built by way of the source archive, so that a file missing from either one shows."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "hatchling", "build", "-t", "sdist", "-d", folder, cwd=ROOT)
    (archive,) = folder.glob("*.tar.gz")
    pip_wheel = [sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation"]
    run(*pip_wheel, "--no-cache-dir", archive, cwd=folder)
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def elsewhere(wheel, tmp_path_factory):
    """A new environment with the wheel, its dependencies and nothing else."""
    folder = tmp_path_factory.mktemp("elsewhere")
    run(sys.executable, "-m", "venv", "--without-pip", folder, cwd=folder)
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin/python"]
    run(*pip, "install", "--no-compile", "-c", LOCK, wheel, cwd=folder)
    return folder


@pytest.mark.slow
def test_the_wheel_holds_every_package_and_the_schema(wheel):
    expected = {path.relative_to(ROOT / "proto") for path in ROOT.glob("proto/**/*.proto")}
    for package, folder in PACKAGES.items():
        files = (path.relative_to(ROOT / folder) for path in (ROOT / folder / package).rglob("*.*"))
        expected |= {path for path in files if "__pycache__" not in path.parts}
    with zipfile.ZipFile(wheel) as archive:
        held = set(archive.namelist())
    assert {str(path) for path in expected} - held == set()
    assert {"cellnap/v1/control.proto", *(f"{name}/__init__.py" for name in PACKAGES)} <= held


@pytest.mark.slow
def test_the_installed_command_lists_its_subcommands(elsewhere):
    listing = run(elsewhere / "bin/cellnap", "--help", cwd=elsewhere)
    assert {"compare", "demo", "emulate", "policies", "run"} <= set(listing.split())


def test_the_lock_file_pins_every_dependency_and_names_no_registry():
    lines = [line for line in LOCK.read_text().splitlines() if not line.startswith("#")]
    pins = [Requirement(line) for line in lines]
    assert not any(pin.url for pin in pins)
    versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in pins}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for needed in map(
        Requirement, project["dependencies"] + project["optional-dependencies"]["dev"]
    ):
        version = versions.get(canonicalize_name(needed.name))
        assert version, f"{needed} is not pinned. Run `make lock`."
        assert version in needed.specifier, f"{needed} is pinned at {version}. Run `make lock`."


@pytest.mark.slow
def test_the_installed_demo_saves_energy(elsewhere):
    summary = json.loads(run(elsewhere / "bin/cellnap", "demo", "--json", cwd=elsewhere))
    _, summary = summary["results"]
    assert summary["saving_pct"] > 7
    assert summary["uncovered_pct"] == 0
