"""Who may talk to the daemon."""

from cellnap.daemon.security.gate import Gate
from cellnap.daemon.security.identity import Identity, certified
from cellnap.daemon.security.settings import Security

__all__ = ["Gate", "Identity", "Security", "certified"]
