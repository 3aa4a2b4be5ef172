import pytest

from storage.runs.audit import audit_part
from storage.runs.publishing.archive import Archive
from storage.runs.reuse import fingerprints
from storage.runs.tabulate import context_rows


@pytest.fixture
def audit(tmp_path):
    """The faults that these tables have as a run of these markets, a line for each."""

    def faults_in(tables, markets):
        with Archive(tmp_path).drafting(1, {}) as draft:
            contexts = context_rows(markets, fingerprints(markets))
            part = draft.write_part(1, tables | {"contexts": contexts})
            return "\n".join(audit_part(draft.finish([part]), part, markets))

    return faults_in
