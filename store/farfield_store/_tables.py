"""The tables. Documents are `json`, not `jsonb`, which would reorder keys and refuse NUL."""

import uuid
from datetime import UTC, datetime
from typing import Any, ClassVar, Literal

from sqlalchemy import JSON, BigInteger, DateTime, ForeignKey, Index, MetaData, Text, text
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship

Role = Literal["viewer", "analyst", "owner"]
State = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED = ("queued", "running")


def now() -> datetime:
    return datetime.now(UTC)


def _owned_by(table: str, **options: Any) -> Mapped[Any]:
    """A reference whose row is deleted with the row that it names."""
    key = ForeignKey(f"{table}.id", ondelete="CASCADE")
    return mapped_column(key, index=not options.get("primary_key"), **options)


def _naming(table: str) -> Mapped[Any]:
    """A reference whose row outlives the row that it names."""
    return mapped_column(ForeignKey(f"{table}.id", ondelete="SET NULL"), index=True)


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "ix": "ix_%(table_name)s_%(column_0_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: Text,
        Role: Text,
        State: Text,
        datetime: DateTime(timezone=True),
        dict[str, Any]: JSON(none_as_null=True),
    }


class Resource(Base):
    __abstract__ = True

    id: Mapped[uuid.UUID] = mapped_column(primary_key=True, default=uuid.uuid4, sort_order=-1)
    created_at: Mapped[datetime] = mapped_column(default=now, sort_order=-1)


class User(Resource):
    __tablename__ = "users"

    name: Mapped[str]
    is_admin: Mapped[bool] = mapped_column(default=False)


class Token(Resource):
    __tablename__ = "tokens"

    user_id: Mapped[uuid.UUID] = _owned_by("users")
    sha256: Mapped[str] = mapped_column(index=True, unique=True)


class Project(Resource):
    __tablename__ = "projects"

    name: Mapped[str]


class Member(Base):
    __tablename__ = "members"

    user_id: Mapped[uuid.UUID] = _owned_by("users", primary_key=True)
    project_id: Mapped[uuid.UUID] = _owned_by("projects", primary_key=True)
    role: Mapped[Role]


class Subject(Resource):
    __tablename__ = "subjects"

    project_id: Mapped[uuid.UUID] = _owned_by("projects")
    label: Mapped[str]


class Upload(Resource):
    """A file of any kind. Its name is never stored."""

    __tablename__ = "uploads"

    subject_id: Mapped[uuid.UUID] = _owned_by("subjects")
    kind: Mapped[str]
    sha256: Mapped[str] = mapped_column(index=True)
    size_bytes: Mapped[int] = mapped_column(BigInteger)
    revision: Mapped[int]
    """The number of the current revision."""


class Revision(Base):
    """One reading of an upload: the options given, and what was understood with them."""

    __tablename__ = "revisions"

    upload_id: Mapped[uuid.UUID] = _owned_by("uploads", primary_key=True)
    revision: Mapped[int] = mapped_column(primary_key=True)
    created_at: Mapped[datetime] = mapped_column(default=now)
    user_id: Mapped[uuid.UUID | None] = _naming("users")
    options: Mapped[dict[str, Any]]
    summary: Mapped[dict[str, Any]] = mapped_column(deferred=True)


class Job(Resource):
    __tablename__ = "jobs"
    __table_args__ = (
        Index(
            "ix_jobs_unfinished",
            "state",
            "created_at",
            postgresql_where=text("state IN ('queued', 'running')"),
        ),
    )

    subject_id: Mapped[uuid.UUID] = _owned_by("subjects")
    user_id: Mapped[uuid.UUID | None] = _naming("users")
    kind: Mapped[str]
    params: Mapped[dict[str, Any]]
    workflow_id: Mapped[uuid.UUID | None] = _owned_by("jobs")
    step: Mapped[str | None]
    """This job's name among the steps of its workflow."""
    position: Mapped[int] = mapped_column(default=0)
    """This job's place in the plan."""
    state: Mapped[State] = mapped_column(default="queued")
    """A workflow stays `queued` here while its steps run."""
    progress: Mapped[float] = mapped_column(default=0.0)
    stage: Mapped[str | None]
    error: Mapped[str | None]
    attempts: Mapped[int] = mapped_column(default=0)
    claim: Mapped[uuid.UUID | None]
    """New at each attempt. Only its holder may report on the job."""
    heartbeat_at: Mapped[datetime | None]
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]
    fingerprint: Mapped[str | None] = mapped_column(index=True)
    """Of all that the result depends on. Only a result that may be reused has one."""
    result: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)
    provenance: Mapped[dict[str, Any]] = mapped_column(deferred=True)

    inputs: Mapped[list["Input"]] = relationship(foreign_keys="Input.job_id", viewonly=True)
    steps: Mapped[list["Job"]] = relationship(
        order_by="Job.position", viewonly=True, lazy="selectin", join_depth=3
    )
    artifacts: Mapped[list["Artifact"]] = relationship(viewonly=True)


class Input(Base):
    """An upload at one revision, or another job. Both ids are empty once that was deleted."""

    __tablename__ = "inputs"

    job_id: Mapped[uuid.UUID] = _owned_by("jobs", primary_key=True)
    role: Mapped[str] = mapped_column(primary_key=True)
    upload_id: Mapped[uuid.UUID | None] = _naming("uploads")
    revision: Mapped[int | None]
    source_id: Mapped[uuid.UUID | None] = _naming("jobs")


class Artifact(Base):
    __tablename__ = "artifacts"

    job_id: Mapped[uuid.UUID] = _owned_by("jobs", primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    sha256: Mapped[str] = mapped_column(index=True)
    size_bytes: Mapped[int] = mapped_column(BigInteger)


class Worker(Base):
    __tablename__ = "workers"

    name: Mapped[str] = mapped_column(primary_key=True)
    seen_at: Mapped[datetime]
