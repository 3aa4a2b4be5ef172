"""The parameter store: every version of the input tables, in HOME/store.duckdb.

Versions are only ever added. `database` opens the file for a moment at a time, `schema` and
`migrations` define it, `contents` moves the rows as Arrow, `digest` recognises them, and `loading`
is the way in.
"""

from storage.parameters.store.database import StoreError, StoreLockedError
from storage.parameters.store.schema import FORMAT_VERSION
from storage.parameters.store.versions import Store, StoredVersion, Version

__all__ = ["FORMAT_VERSION", "Store", "StoreError", "StoreLockedError", "StoredVersion", "Version"]
