"""Made-up files. Add to them, but change none: the recorded releases were run on them."""

from datetime import UTC, datetime, timedelta

FINISHED = ("finished", "quality", "several")
HALF_DONE = ("half-mturk", "half-edited", "half-prolific", "half-turkle", "half-quality")
IN_REVIEW = "in-review"

_PAGE = """<p>Is ${text} an animal?</p>
<label><input type="radio" name="animal" value="yes" required> Yes</label>
<label><input type="radio" name="animal" value="no"> No</label>
"""
_WORK = """items = "{items}"
template = "task.html"
title = "{title}"
description = "Read one line."
seconds_per_item = 30
"""
_MARKET = "arrivals = 1500\ntake = { s = 15, b = -0.39, M = 2000 }"
_REWARDS = 'reward = { min = "0.05", max = "0.65", step = "0.05" }'
# Going on past the deadline keeps finishing from hanging on the crowd's luck.
_DEADLINE = 'deadline = "6h"\ninterval = "1h"\nif_missed = "continue"'
# A stored adaptive policy is large, so only some campaigns have one, and on a short menu.
_PAPER = f'{_REWARDS}\npolicy = "paper"'
_SHORT_MENU = 'reward = ["0.10", "0.20", "0.30", "0.45", "0.65"]'
_QUALITY = '[quality]\nfield = "animal"\nclasses = ["yes", "no"]\nmax_answers = 4\ngold = "gold.csv"\n'


def _campaign(
    name,
    *,
    items="items.csv",
    work="",
    goal=_DEADLINE,
    pricing=_SHORT_MENU,
    market=_MARKET,
    kind="mturk",
    quality="",
):
    return (
        f'name = "{name}"\n\n[[work]]\n{_WORK.format(items=items, title="Animal?")}{work}\n'
        f"[goal]\n{goal}\n\n[pricing]\n{pricing}\n\n"
        f'[limits]\nmax_spend = "90.00"\nmin_hourly_wage = "0.00"\n\n[market]\n{market}\n\n'
        f'[marketplace]\nkind = "{kind}"\nendpoint = "local"\npoll = "20m"\n\n'
        f"{quality}"
    )


def _table(header, rows):
    return "\n".join([header, *rows]) + "\n"


def _time(minutes):
    return (datetime(2024, 3, 4, 9, tzinfo=UTC) + timedelta(minutes=minutes)).strftime("%Y-%m-%dT%H:%M:%SZ")


def files():
    awkward = ["café 猫 🐈", "=1+1", '"a ""quoted"", two-line\ncell"', "back\\slash 100% it's"]
    second = f'name = "first"\n\n[[work]]\nname = "second"\n{_WORK.format(items="few.csv", title="Beast?")}'
    campaigns = {
        "finished": {"pricing": f'{_PAPER}\nbonus = "0.02"\nbundle = [1, 2]'},
        "quality": {"items": "few.csv", "quality": _QUALITY, "pricing": _PAPER},
        "several": {"items": "few.csv", "work": second, "pricing": _PAPER},
        "half-mturk": {},
        "half-prolific": {"kind": "prolific"},
        "half-turkle": {"kind": "turkle", "pricing": _PAPER},
        "half-quality": {"items": "few.csv", "quality": _QUALITY},
        "in-review": {
            "items": "few.csv",
            "work": 'review = "manual"\n',
            "pricing": f'{_REWARDS}\npolicy = "fixed"',
        },
        "budget": {"items": "few.csv", "goal": 'budget = "5.00"'},
        "hour-value": {"items": "few.csv", "goal": 'hour_value = "1.00"'},
        "by-table": {"items": "few.csv", "market": 'arrivals = "series.csv"\narrivals_column = "count"'},
    }
    by_file = _campaign("by-file", items="few.csv").replace(f"[market]\n{_MARKET}", "")
    edited = _campaign("half-edited", goal=_DEADLINE.replace("6h", "9h"), pricing=_PAPER)
    statuses = ["APPROVED"] * 8 + ["RETURNED", "TIMED-OUT"]
    return {f"{name}.toml": _campaign(name, **options) for name, options in campaigns.items()} | {
        # Long work, so that some is under way whenever the daemon stops.
        "half-edited.toml": edited.replace("seconds_per_item = 30", "seconds_per_item = 1200"),
        "by-file.toml": f'market = "market.toml"\n{by_file}',
        "market.toml": _MARKET,
        "task.html": _PAGE,
        "items.csv": _table("text", [*awkward, *(f"thing {n}" for n in range(20))]),
        "few.csv": _table("text", [f"thing {n}" for n in range(8)]),
        "gold.csv": _table("text,gold", ["a dog,yes", "a brick,no", "a hen,yes"]),
        "labels.csv": _table(
            "item,worker,answer,truth",
            [
                f"i{item},w{worker},{('yes', 'no')[(item + (item == worker)) % 2]},{('yes', 'no')[item % 2]}"
                for item in range(12)
                for worker in range(6)
            ],
        ),
        "series.csv": _table("time,count", [f"{_time(60 * n)},{9000 + 100 * (n % 7)}" for n in range(336)]),
        "log.csv": _table(
            "worker,start time,end time,reward",
            [f"w{n // 3},{_time(7 * n)},{_time(7 * n + 1 + n % 3)},0.10" for n in range(60)],
        ),
        "prolific.csv": _table(
            "Submission id,Participant id,Status,Started at,Completed at",
            [f"s{n},p{n},{statuses[n % 10]},{_time(5 * n)},{_time(5 * n + 2 + n % 3)}" for n in range(60)],
        ),
    }


def write(folder, texts):
    for name, text in texts.items():
        (folder / name).write_bytes(text.encode())
