from agent.quality.signs import outliers


def work(name, seconds=10, away=0, pasted=0, **more):
    figures = {"seconds_in_view": seconds, "seconds_away": away, "characters_pasted": pasted} | more
    return [(name, f"by {name}", {f"ft.{key}": [str(value)] for key, value in figures.items()})] * 2


def reasons(*works):
    return {each.assignment: each.reasons for each in outliers(row for own in works for row in own)}


def test_each_sign_is_flagged_and_ordinary_work_is_not():
    usual = [work(f"u{n}", 8 + n, away=n, pasted=n) for n in range(5)]
    odd = work("fast", 2), work("paste", pasted=300), work("away", away=90), work("skip", skipped="yes")
    assert reasons(*usual, *odd) == {
        "fast": ["fast: 2.0 s an item, where 10.0 s is usual"],
        "paste": ["pasted 300 characters an item"],
        "away": ["away from the tab for 90 s an item"],
        "skip": ["left 100% of the items unanswered"],
    }


def test_what_everyone_does_is_no_sign():
    assert reasons(*(work(f"w{n}", 2, away=60, pasted=200) for n in range(6))) == {}


def test_figures_that_are_not_numbers_count_as_none():
    assert reasons(work("odd", "nan", away="inf", pasted="many")) == {}
