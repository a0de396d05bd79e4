"""MQTT topics. A node's name is one level of the topic, whatever characters it has."""

import re
from urllib.parse import quote, unquote

REPORT_TOPICS = "cellnap/v1/report/+"

# Besides MQTT's own signs: control characters, for which a broker may drop the connection.
_RESERVED = re.compile(r"[/+#%\x00-\x1f\x7f-\x9f]")


def report_topic(node: str) -> str:
    return f"cellnap/v1/report/{_escaped(node)}"


def directive_topic(node: str) -> str:
    return f"cellnap/v1/directive/{_escaped(node)}"


def node_of(topic: str) -> str:
    """The node that a report's or a directive's topic names."""
    return unquote(topic.rpartition("/")[2])


def _escaped(node: str) -> str:
    return _RESERVED.sub(lambda match: quote(match[0], safe=""), node)
