"""What a run was priced from."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pyarrow as pa

from mccm.errors import MccmError
from storage.parameters.store import Store, StoredVersion
from storage.runs.layer import layer_of, layered
from storage.runs.publishing.origin import loaded_version, origin_of_run
from storage.runs.run import Run


@dataclass(frozen=True)
class RunInputs:
    """A run with its input tables and its learned layer. `unread` says why it has no tables."""

    run: Run
    layer: pa.Table | None
    stored: StoredVersion | None
    unread: str = ""

    @classmethod
    def of(cls, home: Path, run: Run, known: "RunInputs | None" = None) -> "RunInputs":
        """`known` saves reading the store, if it has the same version."""
        store, number, layer = Store(home), run.manifest.parameter_version, None
        try:
            layer, stored = layer_of(run), known.stored if known else None
            if stored is None or stored.version.number != number:
                stored = store.read(number)
            # A store that was deleted and loaded again has other tables under the same number.
            origin = origin_of_run(store, run.manifest)
            if origin and origin.input_digest == loaded_version(store, stored.version).digest:
                return cls(run, layer, stored)
        except MccmError as error:
            return cls(run, layer, None, str(error))
        return cls(run, layer, None, "The store no longer holds the parameters that it priced.")

    @cached_property
    def markets(self) -> pa.Table | None:
        """The markets that the run priced, if it has its tables."""
        return None if self.stored is None else layered(self.stored, self.layer)
