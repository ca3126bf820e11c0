"""Alembic's entry point. `obligor.db.schema` calls it with a connection and a transaction."""

from alembic import context

from obligor.db.tables import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    version_table="obligor_version",
    render_as_batch=True,
)
with context.begin_transaction():
    context.run_migrations()
