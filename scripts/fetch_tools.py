"""Fetches what the checks need and is not installed: programs into .tools/bin, and .tools/ns3.

It tries conda-forge, if micromamba is there, and then unpacks Debian's packages. Neither needs
root or installs anything outside the checkout. What stays missing is an error only in CI.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

TOOLS = Path(__file__).resolve().parents[1] / ".tools"
TIMEOUT_S = 600


class Packages(NamedTuple):
    conda: str | None
    debian: str | None


PROGRAMS = {
    "buf": Packages("buf>=1.32", None),
    "chromium": Packages(None, "chromium"),
    "curl": Packages("curl", "curl"),
    "docker-compose": Packages("docker-compose>=2", None),
    "etcd": Packages("etcd", "etcd-server"),
    "helm": Packages("kubernetes-helm", None),
    "initdb": Packages("postgresql", None),
    "kube-apiserver": Packages("kubernetes-server", None),
    "mosquitto": Packages("mosquitto>=2", "mosquitto"),
    "mosquitto_pub": Packages("mosquitto>=2", "mosquitto-clients"),
    "mosquitto_sub": Packages("mosquitto>=2", "mosquitto-clients"),
    "netconf-subsystem": Packages(None, "netconfd"),
    "netconfd": Packages(None, "netconfd"),
    "openssl": Packages("openssl", "openssl"),
    "postgres": Packages("postgresql", None),
    "prometheus": Packages("prometheus", "prometheus"),
    "promtool": Packages(None, "prometheus"),  # conda-forge's prometheus comes without it.
    "sqlite3": Packages("sqlite", "sqlite3"),
    "ssh-keyscan": Packages("openssh", "openssh-client"),
}
NS3_PREFIXES = (TOOLS / "ns3/usr", Path("/usr/local"), Path("/usr"))


def main() -> int:
    for fetch in (from_conda_forge, from_debian, ns3_from_debian):
        try:
            fetch()
        except subprocess.SubprocessError as error:
            say(f"{error}\n{getattr(error, 'output', None) or ''}")
    for name, packages in missing().items():
        cure = f"its package ({packages.debian})" if packages.debian else "micromamba"
        say(f"Could not get {name}. Put it on PATH, or install {cure} and try again.")
    if not has_ns3():
        say("Could not get ns-3. Install its package (libns3-dev) and try again.")
    return 1 if (missing() or not has_ns3()) and os.environ.get("CI") else 0


def missing() -> dict[str, Packages]:
    path = os.pathsep.join([str(TOOLS / "bin"), os.environ.get("PATH", ""), "/usr/sbin"])
    return {name: each for name, each in PROGRAMS.items() if not shutil.which(name, path=path)}


def has_ns3() -> bool:
    return any((prefix / "include/ns3/lte-helper.h").exists() for prefix in NS3_PREFIXES)


def from_conda_forge() -> None:
    wanted = sorted({packages.conda for packages in missing().values() if packages.conda})
    if not wanted or not shutil.which("micromamba"):
        return
    say(f"Fetching {', '.join(wanted)} from conda-forge")
    prefix = TOOLS / "conda"
    verb = "install" if (prefix / "conda-meta").is_dir() else "create"
    channel = ["--override-channels", "--channel", "conda-forge"]
    run("micromamba", verb, "--yes", "--quiet", "--prefix", prefix, *channel, *wanted)
    expose(prefix, libraries=[])


def from_debian() -> None:
    wanted = sorted({packages.debian for packages in missing().values() if packages.debian})
    if not wanted or not shutil.which("apt-get"):
        return
    root = TOOLS / "debian"
    unpack(wanted, root)
    libraries = [*root.glob("**/lib/*-linux-*"), *root.glob("**/lib/*-linux-*/pulseaudio")]
    expose(root / "usr", libraries=sorted(libraries))


def ns3_from_debian() -> None:
    """It has a folder of its own, which appears only when whole."""
    if not has_ns3() and shutil.which("apt-get"):
        partial = TOOLS / "ns3.partial"
        unpack(["libns3-dev"], partial)
        shutil.rmtree(TOOLS / "ns3", ignore_errors=True)
        partial.rename(TOOLS / "ns3")


def unpack(packages: list[str], root: Path) -> None:
    """Debian's packages, and those of their dependencies that are not installed."""
    say(f"Fetching {', '.join(packages)} with apt-get")
    TOOLS.mkdir(exist_ok=True)
    # With package lists and a cache of its own, apt needs no root.
    with tempfile.TemporaryDirectory(prefix="apt-", dir=TOOLS) as state:
        for folder in ("lists/partial", "archives/partial"):
            Path(state, folder).mkdir(parents=True)
        apt = ["apt-get", "--yes", "-o", "Debug::NoLocking=1"]
        apt += ["-o", f"Dir::State::Lists={state}/lists", "-o", f"Dir::Cache={state}"]
        run(*apt, "update")
        run(*apt, "install", "--download-only", "--no-install-recommends", *packages)
        for archive in Path(state).glob("archives/*.deb"):
            run("dpkg-deb", "--extract", archive, root)


def expose(prefix: Path, libraries: list[Path]) -> None:
    """Write a launcher in .tools/bin for each missing program that is under `prefix`."""
    (TOOLS / "bin").mkdir(exist_ok=True)
    search = shlex.quote(os.pathsep.join(map(str, libraries)))
    setting = f"export LD_LIBRARY_PATH={search}\n" if libraries else ""
    # Debian's bin/chromium is a script that expects to be installed.
    folders = os.pathsep.join(f"{prefix}/{folder}" for folder in ("lib/chromium", "bin", "sbin"))
    for name in missing():
        if program := shutil.which(name, path=folders):
            launcher = TOOLS / "bin" / name
            launcher.write_text(f'#!/bin/sh\n{setting}exec {shlex.quote(program)} "$@"\n')
            launcher.chmod(0o755)


def run(*command: str | Path) -> None:
    subprocess.run(
        [str(word) for word in command],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=True,
        timeout=TIMEOUT_S,
    )


def say(message: str) -> None:
    print(message, file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
