"""`cellnap xapp`: a policy in a process of its own, perhaps on another machine."""

from pathlib import Path
from typing import Annotated

import typer

from cellnap.cli.flags import POLICY_FORMS, Text, flag
from cellnap.cli.link_options import TlsKey


def xapp(
    policy: Annotated[str, typer.Argument(help=f"{POLICY_FORMS}.")],
    grpc: Annotated[
        str, flag("HOST:PORT", "The daemon's gRPC address, or several with commas.")
    ] = "127.0.0.1:50051",
    name: Annotated[
        Text, flag("NAME", "As in the daemon's --xapp. Default: the policy's name.", "--name")
    ] = None,
    tls_ca: Annotated[
        Path | None, flag("FILE", "Use TLS, and trust a daemon that this CA signed.")
    ] = None,
    tls_cert: Annotated[
        Path | None, flag("FILE", "The client certificate, which names this xApp.")
    ] = None,
    tls_key: TlsKey = None,
) -> None:
    """Run a policy here, for a daemon that was started with --xapp NAME.

    It connects again whenever it must, until SIGTERM or Ctrl-C. Its cells then wake.
    """
    import contextlib
    import signal

    # Not `sys.exit`, which would pass for a fault of the policy.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # A signal meant to reload the daemon.
    with contextlib.suppress(KeyboardInterrupt):
        from cellnap.cli.values import parsed
        from cellnap.model import UserError
        from cellnap.policies import PolicySpec
        from cellnap.wire import Address, Tls, check_for_grpc
        from cellnap.xapps.runner import Runner

        spec = PolicySpec.parse(policy)
        if spec.team or spec.options != spec.own_options:
            raise UserError(
                "An xApp is one policy, and the daemon chooses its cells. Run one command for "
                "each, and put @ options after the daemon's --xapp NAME."
            )
        addresses = [parsed("--grpc", Address.parse, text) for text in grpc.strip(", ").split(",")]
        tls = Tls.checked("--tls", tls_ca, tls_cert, tls_key)
        if tls.cert:
            check_for_grpc(tls.cert)
        Runner(spec, name or spec.name, tls).run(addresses)
