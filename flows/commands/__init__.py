"""The commands. Each parses, calls and prints, and imports its heavy parts only when it runs."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

Home = Annotated[
    Path, Parameter(env_var="MCCM_HOME", help="The folder that holds the store and the runs.")
]
DEFAULT_HOME = Path("mccm-data")

Json = Annotated[
    bool, Parameter(name="--json", show_default=False, help="Write JSON to standard output.")
]
