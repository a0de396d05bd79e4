"""A node's connection to the controller, over gRPC or MQTT."""

from cellnap.node.links.link import Link, open_link

__all__ = ["Link", "open_link"]
