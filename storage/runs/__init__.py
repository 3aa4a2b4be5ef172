"""Published runs on disk. docs/outputs.md describes the format.

    HOME/drafts/RUN/   a run being written                     draft.py
    HOME/runs/RUN/     a finished run, never changed again     run.py, manifest.py, schema.py
    HOME/current       a link to the run on sale               sales.py
    HOME/sales.json    when each run went on sale              sales.py

`archive.Archive` moves runs between these places. Nothing is imported here, because the shop-time
lookup reads runs too and must stay light.
"""
