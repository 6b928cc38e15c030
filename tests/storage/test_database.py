import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import event, func, select, text

from storage import tables
from storage.database import Database
from storage.errors import AlreadyOwned, BadDatabase, NoDatabase, StorageError
from storage.prolific import tables as prolific_tables  # noqa: F401 (declares its tables)
from storage.upgrade import VERSION_TABLE
from tests.support.world import World

ONE_PRICE = {"market": {"arrivals": 10**7}, "pricing": {"reward": "0.10", "bonus": "0.05"}}


def test_the_migrations_build_the_declared_schema(database):
    with database._engine.connect() as connection:
        options = {"version_table": VERSION_TABLE, "compare_type": True}
        assert (
            compare_metadata(MigrationContext.configure(connection, opts=options), tables.Base.metadata) == []
        )


def test_a_database_from_a_newer_version_is_refused(database, database_address):
    with database._engine.begin() as connection:
        connection.execute(text(f"UPDATE {VERSION_TABLE} SET version_num = '9999'"))
    with pytest.raises(BadDatabase, match=r"a newer finishthem wrote this .* Upgrade finishthem"):
        Database(database_address)


def test_one_process_owns_a_campaign_at_a_time(database, database_address):
    with closing(Database(database_address)) as other:
        with (
            database.own("a"),
            other.own("b"),
            pytest.raises(AlreadyOwned, match="running a"),
            other.own("a"),
        ):
            pass
        with other.own("a"):
            pass


def test_a_transaction_that_raises_changes_nothing(make_world):
    world = make_world()

    def fail():
        with world.database.transaction(world.id) as uow:
            uow.campaign.spent_cents = 5
            uow.raise_alert("topic", "message", world.clock.now())
            raise KeyError

    with pytest.raises(KeyError):
        fail()
    assert (world.status()["spent_cents"], world.status()["attention"]) == (0, [])


def test_times_come_back_in_utc_and_large_sums_whole(make_world):
    world = make_world()
    with world.database.transaction(world.id) as uow:
        uow.campaign.ended_at = datetime(2027, 1, 1, 5, 0, 0, 7, tzinfo=timezone(timedelta(hours=5)))
        uow.campaign.spent_cents = 2**53 + 1
    with world.database.queries(world.id) as queries:
        assert (queries.campaign.ended_at, queries.campaign.spent_cents) == (
            datetime(2027, 1, 1, 0, 0, 0, 7, UTC),
            2**53 + 1,
        )


def test_the_books_refuse_an_intent_past_the_cap_or_for_a_reserved_item(make_world):
    world = make_world(limits={"max_spend": "2.00"}, **ONE_PRICE)
    with world.database.transaction(world.id) as uow:
        items = uow.free_items(uow.batches[0].id, 1)
        with pytest.raises(ValueError, match="spending cap"):
            uow.intend(tables.Hit(slots=1, max_cost_cents=201), items)
        with pytest.raises(ValueError, match="more often"):
            uow.intend(tables.Hit(slots=2, max_cost_cents=1), items)
    world.tick()
    with world.database.transaction(world.id) as uow, pytest.raises(ValueError, match="more often"):
        uow.intend(tables.Hit(slots=1, max_cost_cents=1), list(uow.items(uow.batches[0].id, [1]).values()))


def test_everything_is_recorded_and_the_running_totals_equal_the_sums(make_world):
    world = make_world(items=5, **ONE_PRICE)
    world.tick()
    world.accept()(("note", "é'; DROP TABLE answers; --"))
    world.finish()
    with world.database.queries(world.id) as queries:
        count = lambda table: queries.session.scalar(select(func.count()).select_from(table))  # noqa: E731
        assert [count(each) for each in (tables.Hit, tables.Assignment, tables.Answer, tables.Payment)] == [
            5,
            5,
            5,
            10,
        ]
        assert count(tables.Observation) > count(tables.Decision) > 0
        assert "&#233;" in queries.assignments()[0].raw
        assert (
            queries.campaign.spent_cents
            == queries.campaign.committed_cents
            == queries.total_cents("paid")
            == 90
        )
    assert world.export()[0][0]["Answer.note"] == "é'; DROP TABLE answers; --"


def test_a_full_disk_stops_spending_until_there_is_room(tmp_path):
    with closing(Database(str(tmp_path / "small.db"))) as database:
        world = World(tmp_path, database, items=150, **ONE_PRICE)
        pages = [1]
        # SQLite takes a limit below the file's size to mean its present size.
        event.listen(
            database._engine,
            "checkout",
            lambda connection, *_: connection.execute(f"PRAGMA max_page_count = {pages[0]}"),
        )
        with pytest.raises(StorageError, match="disk is full"):
            world.tick()
        assert not world.writes
        pages[0] = 10**6
        assert world.finish()["items_done"] == 150


def test_what_is_not_a_database_is_refused_and_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("my notes " * 100)
    with pytest.raises(BadDatabase, match=r"notes\.txt: file is not a database"):
        Database(str(tmp_path / "notes.txt"))
    assert (tmp_path / "notes.txt").read_text() == "my notes " * 100
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE items (mine)")
    with pytest.raises(BadDatabase, match="already exists"):
        Database(str(tmp_path / "other.db"))
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        assert other.execute("SELECT name FROM sqlite_master").fetchall() == [("items",)]
    with pytest.raises(NoDatabase):
        Database(str(tmp_path / "none.db"), create=False)
    assert not (tmp_path / "none.db").exists()


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter2@/db?host=/no/such/folder",
        "postgres:///db?host=/no/such&password=hunter2",
        "mysql://me:hunter2@/db",
    ],
)
def test_a_password_is_never_shown(url):
    with pytest.raises(StorageError) as raised:
        Database(url)
    assert "hunter2" not in str(raised.value)


def test_another_process_can_tell_whether_a_campaign_is_owned(database, database_address):
    with closing(Database(database_address)) as other:
        names = [f"job{n}" for n in range(4)]
        assert not any(map(other.is_owned, names))
        for name in names:
            with database.own(name):
                assert [other.is_owned(each) for each in names] == [each == name for each in names]
        assert other.is_owned("job0") is False


def test_a_hurried_write_leaves_the_next_transaction_durable(tmp_path):
    with closing(Database(str(tmp_path / "a.db"))) as database:
        with database.connection(writing=True) as connection:
            assert connection.exec_driver_sql("PRAGMA synchronous").scalar() == 1
        with database.session(writing=True) as session:
            assert session.connection().exec_driver_sql("PRAGMA synchronous").scalar() == 2
