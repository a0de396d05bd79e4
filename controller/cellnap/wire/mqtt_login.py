"""Connects to a broker with credentials, and says what to do when it refuses them."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

import aiomqtt
import structlog
from aiomqtt.exceptions import MqttConnectError

from cellnap.model import UserError
from cellnap.wire.addresses import Broker
from cellnap.wire.credentials import Credentials
from cellnap.wire.mqtt import RECEIVE_MAXIMUM, HungUp, MqttClient, mqtt_client

# MQTT 5's reason codes, to which paho converts those of 3.1.1.
_UNSUPPORTED_VERSION = 132
_BAD_LOGIN = (134, 135)

_log = structlog.get_logger()


@asynccontextmanager
async def logged_in(
    broker: Broker,
    credentials: Credentials,
    on_denied: Callable[[str], None],
    receive_maximum: int = RECEIVE_MAXIMUM,
) -> AsyncIterator[MqttClient]:
    """One connection, with the files as they are now. Failures raise `aiomqtt.MqttError`.

    `on_denied` hears the reason for each message that the broker's ACL drops.
    """
    async with AsyncExitStack() as stack:
        try:
            client = await _enter(stack, broker, credentials, on_denied, receive_maximum)
        except (aiomqtt.MqttError, UserError) as error:
            raise aiomqtt.MqttError(f"{error}{_cure(error, broker)}") from None
        yield client


async def _enter(
    stack: AsyncExitStack,
    broker: Broker,
    credentials: Credentials,
    on_denied: Callable[[str], None],
    receive_maximum: int,
) -> MqttClient:
    client = partial(
        mqtt_client,
        broker,
        tls=await asyncio.to_thread(credentials.tls.client_context) if broker.tls else None,
        receive_maximum=receive_maximum,
        user=credentials.user,
        password=credentials.password.reveal() if credentials.password else None,
    )
    # Some brokers that lack MQTT 5 just hang up. So does one that is restarting, but only once.
    for _ in range(2):
        try:
            return await stack.enter_async_context(client(on_denied=on_denied))
        except MqttConnectError as error:
            if error.rc != _UNSUPPORTED_VERSION:
                raise
            break
        except HungUp:
            pass
    older = await stack.enter_async_context(client(version=aiomqtt.ProtocolVersion.V311))
    _log.info("the broker did not take MQTT 5, so speaking 3.1.1", broker=str(broker))
    return older


def _cure(error: Exception, broker: Broker) -> str:
    if isinstance(error, MqttConnectError) and error.rc in _BAD_LOGIN:
        return ". The broker refused the login: check --mqtt-user and its password"
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return f". The broker's certificate must name {broker.host}, and come from the given CA"
    if isinstance(error, HungUp) and broker.tls:
        return ". It may want a client certificate from its own CA"
    if isinstance(error, HungUp):
        return ". If that port takes TLS, write mqtts://"
    return ""
