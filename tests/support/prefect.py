"""One Prefect server for the whole test session.

Importing this module, which must come before any import of Prefect, hides the user's own Prefect
home and server from the tests and from every process that they start.
"""

import atexit
import os
import shutil
import tempfile

import pytest

from flows.orchestration import prefect_session, reporting_to, set_private_defaults
from flows.prefect_server import local_server

for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="mccm-prefect-")
atexit.register(shutil.rmtree, os.environ["PREFECT_HOME"], ignore_errors=True)
set_private_defaults()


@pytest.fixture(scope="session")
def prefect_server():
    """The API's URL. Flows in this process, and commands started from it, report there."""
    with local_server() as url, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_API_URL", url)
        with reporting_to(url), prefect_session():
            for name in [name for name in os.environ if name.startswith("PREFECT_LOGGING_")]:
                patch.delenv(name)  # commands decide for themselves whether to be quiet
            yield url
