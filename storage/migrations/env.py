from alembic import context

from storage.prolific import tables as prolific_tables  # noqa: F401 (declares its tables)
from storage.tables import Base
from storage.upgrade import VERSION_TABLE

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=Base.metadata,
    version_table=VERSION_TABLE,
    transactional_ddl=True,
)
with context.begin_transaction():
    context.run_migrations()
