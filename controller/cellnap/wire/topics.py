"""MQTT topics. A node's name is one level of the topic, whatever characters it has."""

import re
from urllib.parse import quote, unquote

REPORT_TOPICS = "cellnap/v1/report/+"

# Besides MQTT's own signs, all for which a broker may hang up (MQTT 5, section 1.5.4): control
# characters, surrogates, and Unicode's non-characters, which include the last two of each plane.
_PLANE_ENDS = "".join(chr(plane << 16 | end) for plane in range(17) for end in (0xFFFE, 0xFFFF))
_RESERVED = re.compile(rf"[/+#%\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef{_PLANE_ENDS}]")


def report_topic(node: str) -> str:
    return f"cellnap/v1/report/{_escaped(node)}"


def directive_topic(node: str) -> str:
    return f"cellnap/v1/directive/{_escaped(node)}"


def node_of(topic: str) -> str:
    """The node that a report's or a directive's topic names."""
    return unquote(topic.rpartition("/")[2])


def _escaped(node: str) -> str:
    return _RESERVED.sub(lambda match: quote(match[0], safe="", errors="surrogatepass"), node)
