"""The nodes that one gRPC client may report for, and the xApps that it may be."""

from collections.abc import Callable, Iterable, Mapping

_NAMES_SHOWN = 3


def certified(
    named: Callable[[bytes], frozenset[str]], auth_context: Mapping[str, Iterable[bytes]]
) -> frozenset[str]:
    """What is `named` in the certificate that gRPC has verified. An unreadable one names none."""
    try:
        (pem,) = auth_context["x509_pem_cert"]
        return named(pem)
    except Exception:  # The parser's errors have no common base.
        return frozenset()


class Identity:
    """Remembers how the client's reports fared, so that its stream can end with the reason."""

    def __init__(self, nodes: frozenset[str]) -> None:
        self._nodes = nodes
        self._admitted = False
        self.last_refusal = ""

    def admits(self, node: str) -> bool:
        if node in self._nodes:
            self._admitted = True
            return True
        self.last_refusal = (
            f"The client's certificate does not name the node {node[:80]!r}. "
            f"Give that node a certificate which does. This one names {self._summary()}."
        )
        return False

    @property
    def only_refused(self) -> bool:
        """It has reported, but never for a node of its own."""
        return bool(self.last_refusal) and not self._admitted

    def _summary(self) -> str:
        if len(self._nodes) > _NAMES_SHOWN:
            return f"{len(self._nodes)} others"
        return ", ".join(repr(name[:80]) for name in sorted(self._nodes)) or "none"
