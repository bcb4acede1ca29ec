"""All PACS routes. The package itself imports none, since job submission imports `_choice`."""

from fastapi import APIRouter

from farfield_api._pacs import _links, _registry, _studies, _transfers

router = APIRouter(tags=["pacs"])
for _part in (_registry, _studies, _links, _transfers):
    router.include_router(_part.router)
