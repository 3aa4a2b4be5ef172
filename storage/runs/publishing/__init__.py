"""Which of a home's runs is on sale, and every step that changes that.

    HOME/drafts/RUN/   a run being written
    HOME/runs/RUN/     a finished run, never changed again
    HOME/current       a link to the run on sale
    HOME/sales.json    when each run went on sale

`archive.Archive` moves runs between these places. Nothing is imported here, because the shop-time
lookup must stay light.
"""
