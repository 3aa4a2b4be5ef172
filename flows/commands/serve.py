"""`mccm serve`."""

import os
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, validators

from flows.commands import DEFAULT_HOME, Home

MirrorUrl = Annotated[
    str | None, Parameter(help="Read a mirror, such as s3://bucket/prices, in place of the home.")
]


def serve(
    *,
    host: str = "127.0.0.1",
    port: Annotated[int, Parameter(validator=validators.Number(gte=0, lte=65535))] = 8000,
    home: Home = DEFAULT_HOME,
    mirror: MirrorUrl = None,
    log: Path | None = None,
    access_log: Annotated[bool, Parameter(show_default=False)] = False,
    keep_alive: Annotated[int, Parameter(validator=validators.Number(gte=1))] = 75,
) -> None:
    """Serve lookups and quotes over HTTP, moving to each new run as it goes on sale.

    If MCCM_API_TOKEN is set, every route but /health and /docs needs it as a bearer token.

    Parameters
    ----------
    host
        The address to listen on. Any but a loopback address needs MCCM_API_TOKEN.
    port
        The port to listen on. 0 takes a free one.
    log
        Write each quote to a shopping log in this folder, which servers may share.
    access_log
        Print a line for each request.
    keep_alive
        Seconds that an idle connection stays open. Keep it above the load balancer's.
    """
    from flows.api import server
    from flows.api.app import create_app

    token = os.environ.get(server.TOKEN_VARIABLE, "").strip() or None
    source = home_or_mirror(home, mirror)
    with server.listen(host, port, token) as listener:
        app = create_app(source, token, log)
        server.run(app, listener, keep_alive=keep_alive, access_log=access_log)


def home_or_mirror(home: Path, mirror: str | None) -> Path | str:
    """What to give `OfferBook.open`."""
    from storage.runs.mirror import check_url

    if mirror is None:
        return home
    check_url(mirror)
    return mirror
