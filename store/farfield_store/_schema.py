"""Bring a database up to date, and give it an administrator."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, Engine, func, select
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session

from farfield_store._errors import SetupError
from farfield_store._settings import Settings
from farfield_store._store import open_database
from farfield_store._tables import User
from farfield_store._tokens import holder_of, issue_token

_MIGRATION_LOCK = 0x4661726669656C64


def _config() -> Config:
    """A wheel holds the migrations inside this package, a checkout at its top."""
    package = Path(__file__).parent
    folder = package / "migrations"
    if not folder.is_dir():
        folder = package.parents[1] / "migrations"
    config = Config()
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


@contextmanager
def _transaction(engine: Engine) -> Iterator[Connection]:
    try:
        with engine.begin() as connection:
            yield connection
    except OperationalError as error:
        raise SetupError(f"Check FARFIELD_DATABASE_URL: {error.orig}") from None


def _is_current(connection: Connection) -> bool:
    scripts = ScriptDirectory.from_config(_config())
    found = MigrationContext.configure(connection).get_current_revision()
    if found and found not in {script.revision for script in scripts.walk_revisions()}:
        raise SetupError("The database was made by a newer Farfield. Upgrade this installation.")
    return found == scripts.get_current_head()


def require_current_schema(engine: Engine) -> None:
    with _transaction(engine) as connection:
        if not _is_current(connection):
            raise SetupError("The database's schema is out of date. Run: farfield migrate")


def migrate(settings: Settings) -> None:
    """Apply the migrations, and write the administrator's token unless a valid one is there."""
    engine = open_database(settings.database_url)
    with _transaction(engine) as connection, Session(connection) as session:
        connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        if not _is_current(connection):
            config = _config()
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
        _ensure_admin_token(session, settings)
        session.flush()
    engine.dispose()


def _ensure_admin_token(session: Session, settings: Settings) -> None:
    file = settings.admin_token_file
    if file.exists() and holder_of(session, file.read_text().strip()):
        return
    admin = session.scalar(select(User).where(User.is_admin).order_by(User.created_at).limit(1))
    token = issue_token(session, admin or User(name="admin", is_admin=True))
    draft = settings.folder() / f"{file.name}.new"
    draft.touch(mode=0o600)
    with draft.open("w") as stream:
        stream.write(token)
        stream.flush()
        os.fsync(stream.fileno())
    draft.replace(file)
