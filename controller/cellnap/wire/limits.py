"""What a payload must keep to in either encoding, and the errors raised when it does not."""

MAX_REPORT_BYTES = 4 * 1024 * 1024
# An empty entry takes two bytes, so size alone would not bound the work of decoding.
MAX_CELLS = 10_000
MAX_SAMPLES = 50_000
MAX_JSON_DEPTH = 32


class WireError(ValueError):
    """A payload that must be dropped. The message says why, and quotes none of the payload."""


class Malformed(WireError):  # noqa: N818
    """It is not a message of the protocol."""


class Oversized(WireError):  # noqa: N818
    """It is past a limit on size."""


def check_count(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise Oversized(f"the message has {count:,} {things}; the limit is {limit:,}")
