"""The environment of a child process: a policy's, or one of an agent's commands."""

import os

SECRET_VARIABLES = (
    "CELLNAP_TOKEN",
    "CELLNAP_MQTT_PASSWORD",
    "CELLNAP_O1_PASSWORD",
    "CELLNAP_STORE",
    "PGPASSWORD",
)
"""No child needs them, and what one prints may be logged."""


def environment_without_secrets() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name not in SECRET_VARIABLES}
