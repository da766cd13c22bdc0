"""Alembic's entry. Migrations run inside the caller's transaction, so they land whole or not at all."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
context.run_migrations()
