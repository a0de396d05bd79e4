"""Measurement samples for the bench."""

from cellnap.model import Sample


def users(count, throughput_bps=1e5, **rsrp_dbm):
    """The samples of `count` users who all hear the same."""
    return (Sample(throughput_bps, rsrp_dbm),) * count
