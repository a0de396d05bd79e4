"""A release of aiomqtt that renamed a private method would bypass our override in silence."""

import inspect

import aiomqtt
import pytest

from cellnap.wire.mqtt import MqttClient, _MendedClient

METHODS = {
    name
    for kind in (_MendedClient, MqttClient)
    for name, value in vars(kind).items()
    if inspect.isfunction(value) and name.startswith("_") and not name.startswith("__")
}
OURS = {"_abandon", "_release", "_empty_socket", "_check_fits", "_batches"}
PRIVATE_OVERRIDES = sorted(METHODS - OURS)


@pytest.mark.parametrize("name", PRIVATE_OVERRIDES)
def test_aiomqtt_still_calls_each_private_method_that_is_overridden(name):
    ours, theirs = (inspect.signature(getattr(kind, name)) for kind in (MqttClient, aiomqtt.Client))
    assert list(ours.parameters) == list(theirs.parameters)
    assert f"self.{name}" in inspect.getsource(aiomqtt.Client)
