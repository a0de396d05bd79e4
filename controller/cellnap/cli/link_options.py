"""The flags by which a node reaches its controller, for `emulate` and `agent`.

Annotate a parameter with the type of the same name: `tls_ca: TlsCa = None`.
"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cellnap.cli.flags import Text, flag

if TYPE_CHECKING:
    from cellnap.wire import Credentials

Grpc = Annotated[
    Text,
    flag("HOST:PORT", "The controller's gRPC address, or several with commas."),
]
Mqtt = Annotated[Text, flag("URL", "The broker, as mqtt://HOST:PORT or mqtts://HOST:PORT.")]
TlsCa = Annotated[
    Path | None,
    flag("FILE", "Use TLS, and trust a controller or broker that this CA signed."),
]
TlsCert = Annotated[Path | None, flag("FILE", "The client certificate, which names the nodes.")]
TlsKey = Annotated[Path | None, flag("FILE", "The key of --tls-cert.")]
MqttUser = Annotated[Text, flag("NAME", "Log in to the broker as this user.")]
MqttPasswordFile = Annotated[
    Path | None,
    flag("FILE", "Holds that user's password. Or set CELLNAP_MQTT_PASSWORD."),
]


def read_credentials(
    tls_ca: Path | None = None,
    tls_cert: Path | None = None,
    tls_key: Path | None = None,
    mqtt_user: str | None = None,
    mqtt_password_file: Path | None = None,
) -> "Credentials":
    """For `open_link`. A bad file raises `UserError` now, not at the first connection."""
    from cellnap.wire import Tls, read_login

    tls = Tls.checked("--tls", tls_ca, tls_cert, tls_key)
    return read_login(tls, mqtt_user, mqtt_password_file, os.environ)
