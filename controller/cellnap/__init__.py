"""The controller. Only `cellnap.sdk` and `cellnap.v1` are public; the rest may change."""
