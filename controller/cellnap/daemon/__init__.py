"""The engine, served over gRPC and MQTT, with metrics and health checks over HTTP."""

from cellnap.daemon.serving import Daemon, serve
from cellnap.daemon.settings import DaemonSettings

__all__ = ["Daemon", "DaemonSettings", "serve"]
