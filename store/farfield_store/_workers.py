"""Which workers are alive."""

from datetime import timedelta

from sqlalchemy import delete, exists, func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from farfield_store._tables import Worker

_SILENCE = timedelta(seconds=15)


def announce(session: Session, name: str) -> None:
    seen = {"seen_at": func.now()}
    row = insert(Worker).values(name=name, **seen)
    session.execute(row.on_conflict_do_update(index_elements=[Worker.name], set_=seen))


def withdraw(session: Session, name: str) -> None:
    session.execute(delete(Worker).where(Worker.name == name))


def any_alive(session: Session, host: str | None = None) -> bool:
    alive = exists().where(Worker.seen_at > func.now() - _SILENCE)
    if host:
        alive = alive.where(Worker.name.endswith(f"@{host}", autoescape=True))
    return bool(session.scalar(select(alive)))
