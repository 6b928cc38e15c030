from alembic import context

from storage import desk_tables  # noqa: F401 (it adds its tables to the metadata)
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
