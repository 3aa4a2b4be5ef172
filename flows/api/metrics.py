"""What `/metrics` tells Prometheus.

Requests are counted in plain numbers, which only the event loop touches. prometheus-client's own
counters take a lock on every request, which costs a few percent of the server's rate.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import accumulate

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from flows.api.follower import Follower
from storage.logs.quote_log import QuoteLog

_BUCKETS = (0.00005, 0.0001, 0.00025, 0.0005, 0.001, 0.005, 0.025, 0.1, 0.5, 2.5)


class Metrics(Collector):
    def __init__(self, follower: Follower, log: QuoteLog | None) -> None:
        self.default_context_fallbacks = self.unmatched_quotes = 0
        self.quotes_by_arm: Counter[str] = Counter()
        self._follower, self._log = follower, log
        self._requests: Counter[tuple[str, int]] = Counter()
        self._buckets: dict[str, list[int]] = defaultdict(lambda: [0] * (len(_BUCKETS) + 1))
        self._seconds: dict[str, float] = defaultdict(float)
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def count_request(self, route: str, status: int, seconds: float) -> None:
        self._requests[route, status] += 1
        self._buckets[route][bisect_left(_BUCKETS, seconds)] += 1
        self._seconds[route] += seconds

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        yield from self._traffic()
        yield from self._answers()
        yield from self._run()
        yield from self._logging()

    def _traffic(self) -> Iterator[Metric]:
        requests = CounterMetricFamily("mccm_requests", "Requests.", labels=["route", "status"])
        for (route, status), count in self._requests.items():
            requests.add_metric([route, str(status)], count)
        yield requests
        latency = HistogramMetricFamily(
            "mccm_request_duration_seconds", "Time to work out an answer.", labels=["route"]
        )
        ends = [*map(str, _BUCKETS), "+Inf"]
        for route, counts in self._buckets.items():
            buckets = list(zip(ends, accumulate(counts), strict=True))
            latency.add_metric([route], buckets, self._seconds[route])
        yield latency

    def _answers(self) -> Iterator[Metric]:
        yield CounterMetricFamily(
            "mccm_default_context_fallbacks",
            "Requests whose attributes matched only the context that states none.",
            self.default_context_fallbacks,
        )
        yield CounterMetricFamily(
            "mccm_unmatched_quotes",
            "Quotes with an attribute that their context does not state.",
            self.unmatched_quotes,
        )
        quotes = CounterMetricFamily("mccm_quotes", "Quotes given.", labels=["arm"])
        for arm, count in self.quotes_by_arm.items():
            quotes.add_metric([arm], count)
        yield quotes

    def _run(self) -> Iterator[Metric]:
        yield GaugeMetricFamily(
            "mccm_run_stale",
            "1 while the run on sale cannot be read.",
            self._follower.is_stale,
        )
        if book := self._follower.book:
            age = (datetime.now(UTC) - book.priced_at).total_seconds()
            yield GaugeMetricFamily("mccm_run_age_seconds", "Since the run was priced.", age)
            run = GaugeMetricFamily("mccm_run_info", "The run being served.", labels=["run_id"])
            run.add_metric([book.run_id], 1)
            yield run

    def _logging(self) -> Iterator[Metric]:
        if self._log:
            _, written, waiting, dropped, failed_writes = self._log.state
            yield CounterMetricFamily("mccm_log_written", "Quotes logged.", written)
            yield GaugeMetricFamily("mccm_log_waiting", "Quotes still to be logged.", waiting)
            yield CounterMetricFamily("mccm_log_dropped", "Quotes never logged.", dropped)
            yield CounterMetricFamily("mccm_log_failed_writes", "Failed writes.", failed_writes)
