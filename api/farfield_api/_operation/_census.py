"""Metrics of the whole service. They are counted in the database, so every API gives the same."""

import itertools
import threading
import time
from collections.abc import Iterable, Iterator
from typing import get_args

from prometheus_client.core import GaugeMetricFamily, Metric
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from farfield_jobs._registry import KINDS
from farfield_store import _scheduling, _workers
from farfield_store._store import Store
from farfield_store._tables import Artifact, Job, State, Upload
from farfield_store._tables._webhooks import Delivery, DeliveryState

# A count is kept this many times as long as it took, so that scraping costs 5% of a core at most.
_PATIENCE = 20


def _jobs_by_kind(session: Session) -> Metric:
    counts = dict.fromkeys(itertools.product(KINDS, get_args(State)), 0)
    counted = select(Job.kind, Job.state, func.count()).group_by(Job.kind, Job.state)
    counts |= {(kind, state): count for kind, state, count in session.execute(counted)}
    family = GaugeMetricFamily("farfield_jobs", "Stored jobs and steps.", labels=["kind", "state"])
    for labels, count in counts.items():
        family.add_metric(labels, count)
    return family


def _deliveries(session: Session) -> Metric:
    counted = select(Delivery.state, func.count()).group_by(Delivery.state)
    counts = dict(session.execute(counted).all())
    family = GaugeMetricFamily(
        "farfield_webhook_deliveries", "Stored deliveries.", labels=["state"]
    )
    for state in get_args(DeliveryState):
        family.add_metric([state], counts.get(state, 0))
    return family


def _stored_bytes(session: Session) -> int:
    uploads, artifacts = (select(t.sha256, t.size_bytes) for t in (Upload, Artifact))
    blobs = uploads.union(artifacts).subquery()
    return int(session.scalar(select(func.sum(blobs.c.size_bytes))) or 0)


def _count(session: Session) -> Iterator[Metric]:
    yield _jobs_by_kind(session)
    yield GaugeMetricFamily(
        "farfield_queue_age_seconds",
        "Since the submission of the oldest job that waits only for a worker.",
        _scheduling.longest_wait_s(session),
    )
    yield GaugeMetricFamily(
        "farfield_workers", "Workers that are alive.", _workers.count_alive(session)
    )
    yield GaugeMetricFamily(
        "farfield_stored_bytes", "Uploads and artifacts, each content once.", _stored_bytes(session)
    )
    yield _deliveries(session)


class Census:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._metrics: list[Metric] = []
        self._good_until = 0.0

    def collect(self) -> Iterable[Metric]:
        with self._lock:
            if (began := time.monotonic()) >= self._good_until:
                with self._store.transaction() as session:
                    self._metrics = list(_count(session))
                self._good_until = began + min(_PATIENCE * (time.monotonic() - began), 60)
            return self._metrics
