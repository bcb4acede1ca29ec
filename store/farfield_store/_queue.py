"""The queue carries only wake-up messages; which job runs next is decided in Postgres."""

import logging

from celery import Celery
from kombu import Connection
from kombu.exceptions import OperationalError
from redis import RedisError

from farfield_store._errors import SetupError

WAKE = "farfield.wake"
_UNREACHABLE = (OperationalError, RedisError, OSError)

log = logging.getLogger(__name__)


class Queue:
    def __init__(self, url: str) -> None:
        url = url.replace("unix://", "redis+socket://", 1)
        if not url.startswith(("redis://", "rediss://", "redis+socket://")):
            raise SetupError("Set FARFIELD_REDIS_URL to redis://:PASSWORD@HOST:PORT/NUMBER.")
        self.celery = Celery("farfield", broker=url, set_as_current=False)
        self.celery.conf.update(
            broker_connection_max_retries=None,
            broker_connection_retry_on_startup=True,
            task_default_queue="farfield",
            task_ignore_result=True,
            worker_enable_remote_control=False,
            worker_hijack_root_logger=False,
            worker_prefetch_multiplier=1,
            worker_redirect_stdouts=False,
        )

    def wake(self, jobs: int = 1) -> None:
        """Tell workers that jobs are ready. A lost message is made up for by the reconciler."""
        try:
            with self._connect() as connection:
                for _ in range(jobs):
                    self.celery.send_task(WAKE, connection=connection, retry=False)
        except _UNREACHABLE as error:
            log.warning("The broker did not take a message (%s).", type(error).__name__)

    def answers(self) -> bool:
        try:
            with self._connect() as connection:
                return bool(connection.default_channel.client.ping())
        except _UNREACHABLE:
            return False

    def _connect(self) -> Connection:
        """A connection that gives up at once, so that no request waits for a broker."""
        limits = {"max_retries": 0, "socket_connect_timeout": 2, "socket_timeout": 2}
        return self.celery.connection_for_write(transport_options=limits)
