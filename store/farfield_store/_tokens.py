"""Bearer tokens. Only their hashes are stored."""

import hashlib
import secrets

from sqlalchemy import select
from sqlalchemy.orm import Session

from farfield_store._tables import Token, User


def _digest(token: str) -> str:
    # A token holds 256 random bits, so a slow hash would add nothing.
    return hashlib.sha256(token.encode()).hexdigest()


def issue_token(session: Session, user: User) -> str:
    token = f"ff_{secrets.token_urlsafe(32)}"
    session.add(user)
    session.flush()
    session.add(Token(user_id=user.id, sha256=_digest(token)))
    return token


def holder_of(session: Session, token: str) -> User | None:
    return session.scalar(select(User).join(Token).where(Token.sha256 == _digest(token)))
