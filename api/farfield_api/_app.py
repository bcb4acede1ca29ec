"""Assemble and run the API."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from importlib.metadata import version

import uvicorn
from anyio import to_thread
from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from farfield.io.uploads._uploads import UPLOADS
from farfield_api import (
    _accounts,
    _health,
    _inbox,
    _jobs,
    _lineage,
    _operation,
    _projects,
    _recordings,
    _resumable,
    _review,
    _subjects,
    _users,
    _web,
)
from farfield_api._envelope import Envelope
from farfield_api._openapi import describe
from farfield_api._operation._census import Census
from farfield_api._operation._courier import delivering
from farfield_api._pacs import _routes as _pacs
from farfield_api._problems import answer_errors_as_problems
from farfield_api._uploads import routes_for
from farfield_store._blob_sandbox import BlobSandbox
from farfield_store._sandbox import Limits, Sandbox
from farfield_store._schema import require_current_schema
from farfield_store._settings import Settings
from farfield_store._store import Store

_READERS = 4
# A request that waits for a reader or a PACS holds a thread, and must leave some for the others.
_THREADS = 400
_DESCRIPTION = (
    "Separate, locate and rank epileptic sources in SEEG, EEG and MEG. "
    "**Research software, not a medical device.**"
)


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    to_thread.current_default_thread_limiter().total_tokens = _THREADS
    async with delivering(app.state.store):
        yield


def _create_app(store: Store, sandbox: Sandbox) -> FastAPI:
    app = FastAPIOffline(
        title="Farfield",
        version=version("farfield"),
        description=_DESCRIPTION,
        redoc_url=None,
        lifespan=_lifespan,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    app.state.store = store
    app.state.sandbox = sandbox
    app.state.census = Census(store)
    uploads = [routes_for(kind) for kind in UPLOADS.values()]
    first = (_health.router, _users.router, _accounts.router, _projects.router, _subjects.router)
    topics = (_resumable, _recordings, _jobs, _lineage, _review, _pacs, _inbox, _operation, _web)
    for router in (*first, *uploads, *(topic.router for topic in topics)):
        app.include_router(router)
    answer_errors_as_problems(app)
    app.add_middleware(Envelope)
    app.openapi = lambda: describe(app)  # type: ignore[method-assign]
    return app


def run_api(settings: Settings, host: str, port: int) -> None:
    store = Store(settings)
    require_current_schema(store.engine)
    limits = Limits(settings.max_read_seconds, settings.max_read_memory_bytes)
    sandbox = BlobSandbox(store.blobs, "farfield_api._reading", limits, _READERS)
    with closing(sandbox), _inbox.listening(store, sandbox):
        # uvicorn's own access log prints query strings, and with them file names.
        uvicorn.run(
            _create_app(store, sandbox),
            host=host,
            port=port,
            access_log=False,
            ws="none",
            log_config=None,
            forwarded_allow_ips=settings.trusted_proxies,
            timeout_graceful_shutdown=3,
            timeout_keep_alive=30,
        )
