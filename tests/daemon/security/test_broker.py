"""The shipped ACL in a real Mosquitto, with a real daemon behind it."""

import asyncio
import base64
import getpass
import hashlib
import os
from dataclasses import replace

import pytest

from cellnap import wire
from cellnap.node.links import open_link
from cellnap.wire import Broker, Credentials, Secret, Tls
from tests.daemon.security.clients import answered, cells_file, logged, overload
from tests.support.daemon import ForkedDaemon
from tests.support.servers import ROOT, Mosquitto, async_wait_until, free_port

pytestmark = pytest.mark.slow
NODES = ("enb1", "enb2", "site/3")
USERS = ("cellnap", "cellnap-shadow", "enb1", "enb2", "site%2F3")


def password_of(user):
    return f"correct horse of {user}"


def password_line(user):
    """As `mosquitto_passwd` writes it."""
    salt = os.urandom(12)
    digest = hashlib.pbkdf2_hmac("sha512", password_of(user).encode(), salt, 101)
    return f"{user}:$7$101${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}\n"


@pytest.fixture(scope="module")
def broker(tmp_path_factory, authority):
    """Its first port takes passwords, and its second takes certificates."""
    folder = tmp_path_factory.mktemp("broker")
    (folder / "passwords").write_text("".join(map(password_line, USERS)))
    tls, second_port = authority.issue("127.0.0.1"), free_port()
    served = f"certfile {tls.cert}\nkeyfile {tls.key}\n"
    broker = Mosquitto(
        folder,
        f"user {getpass.getuser()}\nallow_anonymous false\npassword_file {folder}/passwords\n"
        f"acl_file {ROOT}/deploy/mosquitto/acl\n{served}"
        f"listener {second_port} 127.0.0.1\n{served}"
        f"cafile {tls.ca}\nrequire_certificate true\nuse_identity_as_username true\n",
    )
    broker.url, broker.certificate_url = (
        f"mqtts://127.0.0.1:{port}" for port in (broker.port, second_port)
    )
    try:
        broker.start()
        yield broker
    finally:
        broker.stop()


@pytest.fixture(scope="module")
def daemon(tmp_path_factory, broker, authority):
    folder = tmp_path_factory.mktemp("daemon")
    (folder / "password").write_text(password_of("cellnap") + "\n")
    flags = ["--cells", cells_file(folder, NODES), "--clock", "reports", "--policy", "always-on"]
    flags += ["--mqtt", broker.url, "--mqtt-ca", authority.path, "--mqtt-user", "cellnap"]
    flags += ["--mqtt-password-file", folder / "password", "--log-level", "debug"]
    with ForkedDaemon(folder, *flags) as daemon:
        yield daemon


@pytest.fixture
def login(authority):
    def login(user):
        return Credentials(
            tls=Tls(ca=authority.path), user=user, password=Secret(password_of(user))
        )

    return login


@pytest.mark.parametrize(("node", "user"), [("enb1", "enb1"), ("site/3", "site%2F3")])
async def test_a_node_under_its_own_name_is_answered(broker, daemon, login, node, user):
    async with open_link([node], mqtt=broker.url, credentials=login(user)) as link:
        assert await answered(link, node) == node
    assert "horse" not in daemon.log_path.read_text()


async def test_a_certificate_serves_instead_of_a_password(broker, daemon, authority):
    credentials = Credentials(tls=authority.issue("enb2", common_name="enb2"))
    async with open_link(["enb2"], mqtt=broker.certificate_url, credentials=credentials) as link:
        assert await answered(link, "enb2") == "enb2"


@pytest.mark.parametrize(
    ("client", "cure"),
    [
        ("anonymous", "check --mqtt-user and its password"),
        ("with another's password", "check --mqtt-user and its password"),
        ("that trusts another CA", "come from the given CA"),
        ("without a certificate", "client certificate"),
        ("without TLS", "write mqtts://"),
    ],
)
async def test_a_stranger_is_refused_and_says_why(
    broker, login, other_authority, logs, caplog, client, cure
):
    own = login("enb1")
    url, credentials = {
        "anonymous": (broker.url, Credentials(tls=own.tls)),
        "with another's password": (broker.url, replace(login("enb2"), user="enb1")),
        "that trusts another CA": (broker.url, replace(own, tls=Tls(ca=other_authority.path))),
        "without a certificate": (broker.certificate_url, own),
        "without TLS": (broker.url.replace("mqtts", "mqtt"), replace(own, tls=Tls())),
    }[client]
    async with open_link(["enb1"], mqtt=url, credentials=credentials) as link:
        assert cure in (await logged(logs, "waiting for a connection"))["cause"]
        assert not await link.connected(0)
    assert "horse" not in str(logs)
    assert caplog.records == []


async def test_a_node_can_neither_report_for_another_nor_hear_its_directives(
    broker, daemon, login, logs
):
    before = daemon.metric("reports_total", outcome="urgent")
    async with (
        open_link(["enb1", "enb2"], mqtt=broker.url, credentials=login("enb1")) as one,
        open_link(["enb2"], mqtt=broker.url, credentials=login("enb2")) as two,
    ):
        one.send(overload("enb2"))
        assert "Not authorized" in (await logged(logs, "the broker refused a report"))["cause"]
        assert await answered(two, "enb2") == "enb2"
        assert await answered(one, "enb1") == "enb1"
    assert daemon.metric("reports_total", outcome="urgent") == before + 2


async def test_its_own_topic_does_not_carry_a_report_for_another_node(broker, daemon, login):
    payload = wire.encode_report(overload("enb2"), wire.Encoding.JSON)
    async with wire.logged_in(Broker.parse(broker.url), login("enb1"), pytest.fail) as client:
        await client.send(wire.report_topic("enb1"), payload)
    await async_wait_until(lambda: daemon.metric("reports_total", outcome="malformed") == 1)


@pytest.mark.parametrize("user", ["enb1", "cellnap-shadow"])
async def test_only_the_live_daemon_may_direct(broker, login, user):
    denials = []
    async with wire.logged_in(Broker.parse(broker.url), login(user), denials.append) as client:
        for node in ("enb1", "enb2"):
            await client.send(wire.directive_topic(node), b"{}")
    assert denials == ["Not authorized"] * 2


async def test_a_shadow_hears_the_reports(broker, login):
    async with (
        wire.logged_in(Broker.parse(broker.url), login("cellnap-shadow"), pytest.fail) as shadow,
        open_link(["enb1"], mqtt=broker.url, credentials=login("enb1")) as link,
        asyncio.timeout(30),
    ):
        await shadow.listen_to([wire.REPORT_TOPICS])
        link.send(overload("enb1"))
        assert (await anext(shadow.incoming())).topic == wire.report_topic("enb1")


async def test_a_broker_without_mqtt_5_is_asked_again_in_3_1_1():
    versions = []

    async def old_broker(reader, writer):
        versions.append((await reader.read(1000)).partition(b"MQTT")[2][0])
        writer.write(b"\x20\x02\x00" + (b"\x00" if versions[-1] == 4 else b"\x01"))
        await reader.read(1000)
        writer.close()

    async with await asyncio.start_server(old_broker, "127.0.0.1", 0) as server:
        address = Broker(*server.sockets[0].getsockname())
        async with wire.logged_in(address, Credentials(user="enb1"), pytest.fail):
            assert versions == [5, 4]
