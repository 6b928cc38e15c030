"""Tables, migrations and queries, for SQLite and Postgres alike."""

__all__: list[str] = []
