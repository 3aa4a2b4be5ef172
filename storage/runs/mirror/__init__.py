"""A copy of a home's published runs, for lookups that share no disk with it.

    URL/published/RUN/      a run that is or was on sale, file for file as the home has it
    URL/on-sale.json        the pointer: which run is on sale, and which others can be recalled
    URL/on-sale-spare.json  the same again, for whenever the first is half written

`writing.mirror` keeps the copy up to date, and `reading.Mirror` serves an offer book from it. Files
are written before the pointer names them, and deleted only after it has stopped naming them.
"""

from storage.runs.mirror.urls import MirrorError, check_url

__all__ = ["MirrorError", "check_url"]
