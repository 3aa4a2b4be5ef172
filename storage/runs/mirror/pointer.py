"""The one file of a mirror that changes."""

import json
from datetime import datetime
from typing import NamedTuple

from storage.runs.publishing.publications import Publication


class Pointer(NamedTuple):
    on_sale: Publication
    runs: list[str]
    """Every run that the mirror has whole. Each is or was on sale."""

    def encode(self) -> bytes:
        content = {
            "run_id": self.on_sale.run_id,
            "published_at": self.on_sale.published_at.isoformat(),
            "runs": self.runs,
        }
        return json.dumps(content, indent=1).encode()

    @classmethod
    def decode(cls, data: bytes) -> "Pointer | None":
        """None if the data is not a pointer."""
        try:
            content = json.loads(data)
            published_at = datetime.fromisoformat(content["published_at"])
            return cls(Publication(str(content["run_id"]), published_at), list(content["runs"]))
        except (ValueError, KeyError, TypeError):
            return None
