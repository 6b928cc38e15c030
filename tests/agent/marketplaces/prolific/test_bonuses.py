"""`finishthem bonus`, against the emulator's charges."""

import pytest

from agent.services.replay import replay
from tests.support.prolific.steps import paid, work


def test_a_bonus_goes_through_the_ledger_once(start, tmp_path):
    world = start(items=4, marketplace={"poll": "30m"})
    work(world, 60, people=2)
    (table := tmp_path / "bonuses.csv").write_text("Participant id,Amount\nW0,$1.00\nW1,0.5\n")
    for _ in range(2):
        assert world.command("bonus", "--file", table).code == 0
        world.run(hours=1)
    world.finish()
    assert world.command("bonus", "W0", "0.10", "--reason", "Found a typo").code == 0
    world.run()
    assert (paid(world, "bonus (thanks)"), paid(world, "bonus (Found a typo)")) == ([100, 50], [10])
    status = world.audit()
    assert (status["state"], status["spent_cents"]) == ("finished", 4 * 29 + 143 + 71 + 14)
    assert replay(world.database, world.id).first_difference is None


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("W0,1\nW9,1", "line 3: no approved work has the id 'W9'"),
        ("W0,1\nW0,2", "line 3: W0 is named twice"),
        ('W0,"1,500"', "line 2: write '1,500' with a point"),
        ("W0,£1", "not in USD"),
        ("W0,-1", "not an amount"),
        ("W0,900", 'Raise limits.max_spend to "1286.07"'),
    ],
)
def test_a_bad_row_pays_nobody(start, tmp_path, rows, said):
    world = start()
    work(world, 60, people=1)
    (table := tmp_path / "bonuses.csv").write_text(f"worker,amount\n{rows}\n", encoding="utf-8")
    result = world.command("bonus", "--file", table)
    assert result.code == 2 and said in result.err
    assert world.status()["owed_cents"] == 0


@pytest.mark.parametrize(
    ("text", "cents"),
    [
        ("W0,1.00\nW1,0.50\n", [100, 50]),
        ("W1,0.5\r\n", [50]),
        ("W0\t$1\nW1\t0\n", [100]),
        ("ProlificID,condition,Bonus\nW0,a,0.25\nW1,b,0\nnever came,b,0.00\n", [25]),
        ("worker,amount\n", []),
    ],
)
def test_lists_are_read_as_labs_keep_them(start, tmp_path, text, cents):
    world = start()
    work(world, 60, people=2)
    (table := tmp_path / "bonuses.csv").write_text(text, newline="")
    assert world.command("bonus", "--file", table).code == 0
    world.tick()
    assert paid(world, "bonus (thanks)") == cents


def test_someone_who_timed_out_returned_or_was_rejected_can_be_part_paid(start):
    world = start(work={"review": "manual"}, marketplace={"poll": "10m"})
    world.workspace.give_back(world.accept(worker="returned").submission)
    world.accept(worker="late")
    rejected = world.accept(worker="rejected")()
    world.run(minutes=20)
    world.command("review", rejected, "--reject", "Not what was asked.")
    world.run(minutes=20)
    for who, amount in [("returned", "0.05"), ("late", "0.07"), (rejected, "0.10"), ("late", "0.07")]:
        assert world.command("bonus", who, amount).code == 0
    world.run(minutes=20)
    got = {
        world.workspace.submissions[each.submission_id].participant: each.amount_cents
        for each in world.workspace.charges
    }
    assert got == {"returned": 5, "late": 7, "rejected": 10} and len(world.workspace.charges) == 3
    assert (world.status()["spent_cents"], world.status()["answers_done"]) == (7 + 10 + 14, 0)
    assert replay(world.database, world.id).first_difference is None


def test_work_that_is_undecided_or_under_way_gets_no_bonus(start):
    world = start(work={"review": "manual"})
    waiting = world.accept(worker="waiting")()
    world.accept(worker="working")
    world.tick()
    for who in ("waiting", waiting, "working"):
        assert "Review work that is waiting first" in world.command("bonus", who, "0.05").err


def test_a_first_row_with_no_amount_is_not_taken_for_a_title(start, tmp_path):
    (table := tmp_path / "bonuses.csv").write_text("W0,\nW1,0.50\nW2,0.25\n")
    assert "above line 2 have no amount" in start().command("bonus", "--file", table).err
