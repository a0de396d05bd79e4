"""A release of aiomqtt that renamed a private method would bypass our override in silence."""

import inspect

import aiomqtt
import pytest

from cellnap.wire.mqtt import _Client

METHODS = {name for name, value in vars(_Client).items() if inspect.isfunction(value)}
PRIVATE_OVERRIDES = sorted(
    name for name in METHODS - {"_abandon", "_release"} if not name.startswith("__")
)


@pytest.mark.parametrize("name", PRIVATE_OVERRIDES)
def test_aiomqtt_still_calls_each_private_method_that_is_overridden(name):
    ours, theirs = (inspect.signature(getattr(kind, name)) for kind in (_Client, aiomqtt.Client))
    assert list(ours.parameters) == list(theirs.parameters)
    assert f"self.{name}" in inspect.getsource(aiomqtt.Client)
