"""Resumable uploads, by the tus protocol."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import APIRouter, FastAPI

from farfield.io.uploads._uploads import UPLOADS
from farfield_api._resumable import _creation, _routes
from farfield_store._sweeper import sweeping


@asynccontextmanager
async def _sweep_while_serving(app: FastAPI) -> AsyncIterator[None]:
    with sweeping(app.state.store):
        yield


router = APIRouter(lifespan=_sweep_while_serving)
for _kind in UPLOADS.values():
    router.include_router(_creation.routes_for(_kind))
router.include_router(_routes.router)
