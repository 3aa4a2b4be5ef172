"""`mccm serve`."""

import os
from typing import Annotated

from cyclopts import Parameter, validators

from flows.commands import DEFAULT_HOME, Home


def serve(
    *,
    host: str = "127.0.0.1",
    port: Annotated[int, Parameter(validator=validators.Number(gte=0, lte=65535))] = 8000,
    home: Home = DEFAULT_HOME,
) -> None:
    """Serve the lookup over HTTP, moving to each new run as it goes on sale.

    If MCCM_API_TOKEN is set, lookups must send it as a bearer token.

    Parameters
    ----------
    host
        The address to listen on. Any but a loopback address needs MCCM_API_TOKEN.
    port
        The port to listen on. 0 takes a free one.
    """
    from flows.api import server
    from flows.api.app import create_app

    token = os.environ.get(server.TOKEN_VARIABLE, "").strip() or None
    with server.listen(host, port, token) as listener:
        server.run(create_app(home, token), listener)
