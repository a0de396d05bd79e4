"""Certificates that are replaced under running servers, and TLS at its edges."""

import asyncio
import http.client
import shutil
import ssl

import grpc
import pytest
from fastapi import FastAPI
from grpc_health.v1 import health_pb2, health_pb2_grpc

from cellnap.daemon.security import Security
from cellnap.daemon.transport.grpc_server import Exchange, serve_grpc
from cellnap.daemon.transport.http_server import serve_http
from cellnap.node.links import open_link
from cellnap.wire import CLIENT_OPTIONS, Address, Credentials, Tls
from tests.daemon.security.clients import let_age, logged
from tests.support.certificates import DAY, NOW

ANY_PORT = Address("127.0.0.1", 0)


def serving_grpc(tls):
    return serve_grpc(ANY_PORT, Exchange(None, None, 1, 0), 0, Security(grpc=tls))


def serving_https(tls):
    return serve_http(ANY_PORT, FastAPI(), Security(http=tls))


async def grpc_works(address, authority, pair=(None, None)):
    credentials = grpc.ssl_channel_credentials(authority.path.read_bytes(), *pair)
    async with grpc.aio.secure_channel(str(address), credentials, CLIENT_OPTIONS) as channel:
        call = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
        return await call.code() is grpc.StatusCode.OK


async def https_works(address, authority):
    context = Tls(ca=authority.path).client_context()
    try:
        reader, writer = await asyncio.open_connection(address.host, address.port, ssl=context)
    except ssl.SSLCertVerificationError:
        return False
    writer.write(b"GET /openapi.json HTTP/1.0\r\n\r\n")
    answer = await reader.read()
    writer.close()
    return answer.startswith(b"HTTP/1.1 200")


@pytest.mark.parametrize(
    ("serving", "works"), [(serving_grpc, grpc_works), (serving_https, https_works)]
)
async def test_a_server_takes_up_a_new_certificate_once_its_key_is_there_too(
    authority, other_authority, logs, serving, works
):
    old, new = authority.issue("127.0.0.1"), other_authority.issue("127.0.0.1")
    let_age(old.key)
    async with serving(Tls(cert=old.cert, key=old.key)) as address:
        assert not await works(address, other_authority)
        shutil.copy(new.cert, old.cert)
        assert await works(address, authority)
        assert "does not belong" in (await logged(logs, "keeping the old"))["cause"]
        shutil.copy(new.key, old.key)
        assert await works(address, other_authority)
        assert not await works(address, authority)


async def test_an_idle_https_client_does_not_hold_up_the_stop(authority, caplog):
    context = Tls(ca=authority.path).client_context()
    async with serving_https(authority.issue("127.0.0.1")) as address:
        client = http.client.HTTPSConnection(address.host, address.port, context=context)
        await asyncio.to_thread(lambda: client.request("GET", "/") or client.getresponse().read())
    client.close()
    assert caplog.records == []


async def test_a_new_ca_shuts_out_the_clients_of_the_old(authority, other_authority, tmp_path):
    server, ca = authority.issue("127.0.0.1"), tmp_path / "ca.pem"
    clients = [each.issue("enb1").pair() for each in (authority, other_authority)]
    shutil.copy(authority.path, ca)
    let_age(ca)
    async with serving_grpc(Tls(ca=ca, cert=server.cert, key=server.key)) as address:
        assert [await grpc_works(address, authority, each) for each in clients] == [True, False]
        shutil.copy(other_authority.path, ca)
        assert [await grpc_works(address, authority, each) for each in clients] == [False, True]


async def test_a_node_whose_certificate_ran_out_is_refused_until_it_is_renewed(authority, logs):
    old = authority.issue("enb1", not_before=NOW - 2 * DAY, not_after=NOW - DAY)
    async with (
        serving_grpc(authority.issue("127.0.0.1")) as address,
        open_link(["enb1"], grpc=str(address), credentials=Credentials(tls=old)) as link,
    ):
        pair = (old.key.read_bytes(), old.cert.read_bytes())
        assert not await grpc_works(address, authority, pair)
        assert "expired on" in (await logged(logs, "waiting for a connection"))["cause"]
        new = authority.issue("enb1")
        shutil.copy(new.cert, old.cert)
        shutil.copy(new.key, old.key)
        assert await link.connected(30)


@pytest.mark.parametrize(
    ("name", "cure"), [("elsewhere.example", "does not name 127.0.0.1"), (None, "has no TLS")]
)
async def test_a_node_does_not_trust_a_controller_that_cannot_prove_its_name(
    authority, logs, name, cure
):
    credentials = Credentials(tls=authority.issue("enb1"))
    async with (
        serving_grpc(authority.issue(name) if name else Tls()) as address,
        open_link(["enb1"], grpc=str(address), credentials=credentials),
    ):
        assert cure in (await logged(logs, "waiting for a connection"))["cause"]
