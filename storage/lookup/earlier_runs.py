"""The runs that a book has open for recall, besides the one on sale."""

from threading import Lock

from storage.concurrency import PerProcess
from storage.lookup.answers import Quote
from storage.lookup.errors import ExpiredQuoteError, UnknownQuoteError
from storage.lookup.ids import Answer
from storage.lookup.loaded_run import LoadedRun
from storage.lookup.sources import Source
from storage.runs.errors import UnreadableRunError

MAX_EARLIER_RUNS = 3


class EarlierRuns:
    """Keeps the few runs that were last used in memory. Any thread may call it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._runs: dict[str, LoadedRun] = {}  # the least recently used comes first
        self._changing = PerProcess(Lock)

    def recall(self, quote_id: str, run_id: str, answer: Answer) -> Quote:
        self._check_kept(run_id)
        try:
            with self._source.explaining_faults():
                run = self._runs.get(run_id) or LoadedRun(self._source.open_run(run_id))
                self.remember(run)
                return run.recall(quote_id, answer)
        except UnreadableRunError:
            self._source.on_sale()  # brings a mirror's list of runs up to date
            self._check_kept(run_id)  # it may have been pruned while it was being read
            raise

    def holds(self, run_id: str, answer: Answer) -> bool:
        """Whether `recall` would read nothing."""
        run = self._runs.get(run_id)
        return run is not None and run.holds(answer) and self._source.is_known_to_keep(run_id)

    def remember(self, run: LoadedRun) -> None:
        with self._changing.get():
            others = [item for item in self._runs.items() if item[0] != run.run_id]
            self._runs = dict([*others, (run.run_id, run)][-MAX_EARLIER_RUNS:])

    def forget(self, run_id: str) -> None:
        with self._changing.get():
            self._runs.pop(run_id, None)

    def _check_kept(self, run_id: str) -> None:
        if self._source.was_on_sale(run_id):
            return
        self.forget(run_id)
        if run_id > self._source.on_sale().run_id:  # a run's id starts with its time
            raise UnknownQuoteError(
                f"The quote is from run {run_id}, which has not gone on sale here or is no longer "
                "kept. It belongs to another home, or it has expired. Ask for a new quote."
            )
        raise ExpiredQuoteError(
            f"The quote has expired: its run, {run_id}, is no longer kept. Ask for a new quote."
        )
