"""The nightly run. `night` reads top to bottom as its steps, and `flow` gives them to Prefect."""

from storage.runs.mirror import MirrorError

FLOW_NAME = "mccm-nightly"


def mirror_failure(error: Exception) -> str:
    """What a run, a publish or a rollback says when the mirror did not follow."""
    text = f"The mirror was not brought up to date. {error}"
    has_advice = isinstance(error, MirrorError)
    return text if has_advice else f"{text}\nMend that, and then use `mccm mirror`."
