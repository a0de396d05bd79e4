"""An offline daily pattern with an online decider (Virdis et al., 2017)."""

from cellnap_plugins.pattern.policy import FollowPattern

__all__ = ["FollowPattern"]
