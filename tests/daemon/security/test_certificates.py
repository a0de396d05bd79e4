"""A real daemon, with the certificates that the manual's commands make."""

import re
import subprocess
import urllib.error
import urllib.request
from dataclasses import replace

import grpc
import pytest

from cellnap import wire
from cellnap.node.links import open_link
from cellnap.wire import Credentials, Tls
from tests.daemon.security.clients import answered, cells_file, logged, overload
from tests.support.commands import started
from tests.support.daemon import ForkedDaemon
from tests.support.servers import ROOT, program

pytestmark = pytest.mark.slow
NODES = ("enb1", "enb2", "enb3", "Malmö 1")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    program("openssl")
    folder = tmp_path_factory.mktemp("manual")
    commands = re.search(r"```sh\n(.*?)```", (ROOT / "docs/security.md").read_text(), re.DOTALL)[1]
    subprocess.run(["sh", "-ec", commands], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def daemon(folder):
    files = {
        "--tls-cert": "controller.pem",
        "--tls-key": "controller.key",
        "--tls-client-ca": "ca.pem",
        "--token-file": "token",
    }
    flags = [part for flag, name in files.items() for part in (flag, folder / name)]
    flags += ["--cells", cells_file(folder, NODES), "--clock", "reports", "--policy", "always-on"]
    with ForkedDaemon(folder, *flags, "--log-level", "debug") as daemon:
        yield daemon


def files_of(folder, name):
    return Tls(ca=folder / "ca.pem", cert=folder / f"{name}.pem", key=folder / f"{name}.key")


def link_to(daemon, nodes, tls):
    return open_link(nodes, grpc=str(daemon.grpc_address), credentials=Credentials(tls=tls))


def unauthorized(daemon, folder):
    token = (folder / "token").read_text().strip()
    request = urllib.request.Request(
        f"http://{daemon.http_address}/metrics", headers={"Authorization": f"Bearer {token}"}
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
        return float(re.search(r'outcome="unauthorized"\} (\S+)', response.read().decode())[1])


async def test_a_certificate_lets_a_client_report_for_each_node_that_it_names(daemon, folder):
    async with link_to(daemon, NODES[1:], files_of(folder, "agent-north")) as link:
        assert tuple([await answered(link, node) for node in NODES[1:]]) == NODES[1:]


@pytest.mark.parametrize(
    ("client", "cure"),
    [
        ("without TLS", "give --tls-ca"),
        ("without a certificate", "give --tls-cert"),
        ("from another CA", "is from its --tls-client-ca"),
        ("that trusts another CA", "not from the CA in --tls-ca"),
    ],
)
async def test_a_stranger_is_refused_and_says_why(daemon, folder, authority, logs, client, cure):
    tls = {
        "without TLS": Tls(),
        "without a certificate": Tls(ca=folder / "ca.pem"),
        "from another CA": replace(authority.issue("enb1"), ca=folder / "ca.pem"),
        "that trusts another CA": replace(files_of(folder, "enb1"), ca=authority.path),
    }[client]
    async with link_to(daemon, ["enb1"], tls) as link:
        link.send(overload("enb1"))
        assert cure in (await logged(logs, "waiting for a connection"))["cause"]
        assert not await link.connected(0)


async def test_a_node_with_another_nodes_certificate_is_refused_and_says_why(daemon, folder, logs):
    before = unauthorized(daemon, folder)
    async with link_to(daemon, ["enb2"], files_of(folder, "enb1")) as link:
        link.send(overload("enb2"))
        cause = (await logged(logs, "waiting for a connection"))["cause"]
    assert re.match("PERMISSION_DENIED: .*not name the node 'enb2'.*names 'enb1'", cause)
    assert (await logged(logs, "the certificate does not name"))["first_node"] == "enb2"
    assert unauthorized(daemon, folder) == before + 1


def test_a_client_that_sends_one_such_report_and_waits_gets_no_directive(daemon, folder):
    tls = files_of(folder, "enb1")
    credentials = grpc.ssl_channel_credentials(tls.authorities(), *tls.pair())
    with grpc.secure_channel(str(daemon.grpc_address), credentials, wire.CLIENT_OPTIONS) as channel:
        exchange = channel.stream_stream(f"/{wire.SERVICE}/{wire.METHOD}")
        call = exchange(iter([wire.encode_report(overload("enb2"), wire.Encoding.BINARY)]))
        with pytest.raises(grpc.RpcError) as refusal:
            next(call)
    assert refusal.value.code() is grpc.StatusCode.PERMISSION_DENIED


async def test_reporting_for_another_node_neither_takes_its_directives_nor_ends_ones_own(
    daemon, folder, logs
):
    def quiet(node):
        return replace(overload(node), urgent=False, duration_s=900)

    async with (
        link_to(daemon, NODES[1:], files_of(folder, "agent-north")) as agent,
        link_to(daemon, ["enb1", "enb2"], files_of(folder, "enb1")) as node,
    ):
        for name in NODES[1:]:
            agent.send(quiet(name))
        assert await answered(agent, "enb2") == "enb2"
        assert await answered(node, "enb1") == "enb1"
        node.send(overload("enb2"))
        node.send(quiet("enb1"))  # The snapshot closes, and every node gets a directive.
        assert (await node.receive()).node == "enb1"
        assert {(await agent.receive()).node for _ in NODES[1:]} == set(NODES[1:])
    assert "waiting for a connection" not in [entry["event"] for entry in logs]


def test_only_the_probes_answer_without_the_token_and_no_secret_is_logged(daemon, folder):
    token = (folder / "token").read_text().strip()
    assert [daemon.get(path)[0] for path in ("/healthz", "/readyz")] == [200, 200]
    assert [daemon.get(path)[0] for path in (f"/metrics?t={token}", "/api/v1/status")] == [401, 401]
    assert daemon.wait_for_log("request refused")["status"] == 401
    assert token not in daemon.log_path.read_text()
    assert "PRIVATE KEY" not in daemon.log_path.read_text()


def test_the_emulator_takes_the_same_files(daemon, folder, tmp_path):
    tls = files_of(folder, "enb1")
    flags = ("--tls-ca", tls.ca, "--tls-cert", tls.cert, "--tls-key", tls.key)
    run = ("--cells", cells_file(tmp_path, ["enb1"]), "--duration", "15m", "--timeout", "0.1s")
    with started("emulate", "--grpc", daemon.grpc_address, *flags, *run, "--real-time") as process:
        assert any('"connected"' in line for line in process.stderr)
