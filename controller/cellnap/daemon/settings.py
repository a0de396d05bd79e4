"""What a daemon is started with."""

from dataclasses import dataclass, field

from cellnap.engine import EngineSettings
from cellnap.policies import DEFAULT_POLICY, PolicySpec
from cellnap.wire import Address, Broker


@dataclass(frozen=True, slots=True, kw_only=True)
class DaemonSettings:
    """An address of `None` is not served. Port 0 takes any free port."""

    engine: EngineSettings = field(default_factory=EngineSettings)
    policies: tuple[PolicySpec, ...] = (PolicySpec(DEFAULT_POLICY),)
    policy_timeout_s: float | None = None
    """By default `cellnap.policies.default_timeout_s`."""
    grpc: Address | None = None
    mqtt: Broker | None = None
    http: Address | None = None
