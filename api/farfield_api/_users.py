"""Users."""

from fastapi import APIRouter

from farfield._types import Given
from farfield_api._access import Caller
from farfield_api._paging import Identified, Page, Paging
from farfield_api._validation import Name
from farfield_store import _tables
from farfield_store._errors import ConflictError
from farfield_store._tokens import issue_token

router = APIRouter(prefix="/v1/users", tags=["users"])


class NewUser(Given):
    name: Name


class User(Identified):
    name: str
    is_admin: bool


class UserWithToken(User):
    token: str
    """Shown only this once."""


@router.post("", status_code=201)
def create_user(body: NewUser, caller: Caller) -> UserWithToken:
    """Administrators only."""
    with caller.access() as access:
        access.require_admin()
        user = _tables.User(name=body.name)
        token = issue_token(access.session, user)
        return UserWithToken(**dict(User.model_validate(user)), token=token)


@router.get("")
def list_users(caller: Caller, paging: Paging) -> Page[User]:
    """Administrators see everyone; others see themselves."""
    with caller.access() as access:
        return paging.of(access.session, access.users(), User.model_validate)


@router.get("/{id}")
def read_user(id: str, caller: Caller) -> User:
    with caller.access() as access:
        return User.model_validate(access.account(id))


@router.delete("/{id}", status_code=204)
def delete_user(id: str, caller: Caller) -> None:
    """Administrators only. The user's token stops working; their uploads and jobs stay."""
    with caller.access() as access:
        user = access.account(id)
        access.require_admin()
        if user.id == caller.user.id:
            raise ConflictError("Administrators cannot delete themselves: nobody could add users.")
        access.session.delete(user)
