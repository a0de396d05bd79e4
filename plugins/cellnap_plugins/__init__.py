"""The policies that ship with cellnap. Each uses `cellnap.sdk` alone, like any plugin."""
