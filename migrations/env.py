"""Alembic's entry point. `farfield migrate` passes it an open connection."""

from alembic import context

from farfield_store._tables import Base

context.configure(connection=context.config.attributes["connection"], target_metadata=Base.metadata)
with context.begin_transaction():
    context.run_migrations()
