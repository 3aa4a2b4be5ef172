# isort: off
from tests.support.prefect import prefect_server  # first: it hides the user's Prefect settings
from tests.support.browser import browser

# isort: on
from hypothesis import settings

__all__ = ["browser", "prefect_server"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
