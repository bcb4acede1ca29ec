"""The PACS that administrators have registered. The service connects to no other."""

import uuid

from fastapi import APIRouter, HTTPException
from pydantic import ConfigDict
from sqlalchemy import select

from farfield_api._access import Access, Caller, NotFoundError
from farfield_api._pacs._asking import FAILS, ask
from farfield_api._pacs._registration import Credentials, NewPacs, Options
from farfield_api._paging import Identified, Page, Paging, Shown
from farfield_api._validation import require_storable
from farfield_pacs import _search
from farfield_pacs._address import Address
from farfield_store._pacs import address_fields
from farfield_store._tables import _pacs as tables

router = APIRouter(prefix="/v1/pacs")


class PacsName(Identified):
    """What users other than administrators see."""

    name: str


class Pacs(Options, PacsName):
    model_config = ConfigDict(from_attributes=False)


class Echo(Shown):
    round_trip_ms: float


def _show(access: Access, row: tables.Pacs) -> Pacs | PacsName:
    named = PacsName.model_validate(row)
    return Pacs(**dict(named), **row.options) if access.user.is_admin else named


def _find(access: Access, id: str) -> tables.Pacs:
    try:
        found = access.session.get(tables.Pacs, uuid.UUID(id))
    except ValueError:
        found = None
    if found is None:
        raise HTTPException(404, "No PACS with this id is registered. Check the id.")
    return found


def _fill(access: Access, row: tables.Pacs, body: NewPacs) -> Pacs | PacsName:
    require_storable(dict(body))
    try:
        for project_id in body.project_ids or ():
            access.project(str(project_id))
    except NotFoundError as error:
        raise HTTPException(422, f"project_ids: {error.detail}") from None
    options = body.model_dump(mode="json", include=set(Options.model_fields))
    if body.protocol == "dicomweb" and body.path is None:
        options["path"] = "/dicom-web"
    row.name, row.options = body.name, options
    row.credentials = body.model_dump(include=set(Credentials.model_fields))
    access.session.add(row)
    access.session.flush()
    return _show(access, row)


@router.post("", status_code=201)
def create_pacs(body: NewPacs, caller: Caller) -> Pacs | PacsName:
    """Administrators only. `name`, `host`, `port` and `ae_title` alone mean DIMSE. Nothing is
    connected to yet."""
    with caller.access() as access:
        access.require_admin()
        return _fill(access, tables.Pacs(), body)


@router.get("")
def list_pacs(caller: Caller, paging: Paging) -> Page[Pacs | PacsName]:
    with caller.access() as access:
        return paging.of(access.session, select(tables.Pacs), lambda row: _show(access, row))


@router.get("/{id}")
def read_pacs(id: str, caller: Caller) -> Pacs | PacsName:
    with caller.access() as access:
        return _show(access, _find(access, id))


@router.put("/{id}")
def replace_pacs(id: str, body: NewPacs, caller: Caller) -> Pacs | PacsName:
    """Administrators only. Replaces every field, credentials too, and keeps the links."""
    with caller.access() as access:
        access.require_admin()
        return _fill(access, _find(access, id), body)


@router.delete("/{id}", status_code=204)
def delete_pacs(id: str, caller: Caller) -> None:
    """Administrators only. Also erases the links to its studies."""
    with caller.access() as access:
        access.require_admin()
        pacs = _find(access, id)
        # One by one, so that each project's audit trail shows it.
        for link in access.session.scalars(select(tables.PacsLink).filter_by(pacs_id=pacs.id)):
            access.session.delete(link)
        access.session.flush()
        access.session.delete(pacs)


@router.post("/{id}/echo", responses=FAILS)
def echo_pacs(id: str, caller: Caller) -> Echo:
    """Administrators only. A C-ECHO, or a QIDO-RS search that matches nothing."""
    with caller.access() as access:
        access.require_admin()
        access.record("echo", pacs := _find(access, id))
        address = Address(**address_fields(pacs, caller.store.settings))
    return Echo(round_trip_ms=round(1e3 * ask(caller, address, _search.echo), 1))
