"""Times, numbers and series."""

from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from agent.errors import BadInput
from agent.files.numbers import read_numbers
from agent.files.series import series_of
from agent.files.tables import Table
from agent.files.times import Calendar, read_times

MOMENT = datetime(2014, 6, 13, 18, tzinfo=UTC)


def table(columns, *rows):
    return Table(Path("f.csv"), columns, [list(row) for row in rows], list(range(2, 2 + len(rows))))


def column(*cells):
    return table(["x"], *([cell] for cell in cells))


@pytest.mark.parametrize(
    "cell",
    [
        "2014-06-13 18:00",
        "2014-06-13T20:00:00+02:00",
        "Fri Jun 13 11:00:00 PDT 2014",
        "Fri Jun 13 18:00:00 GMT 2014",
        "Fri Jun 13 2014 20:00:00 GMT+0200 (Central European Summer Time)",
        "2014-06-13 14:00 UTC-4",
        "2014-06-13 13:00:00 EST",
        "6/13/2014 18:00",
        "6/13/14 6:00\u202fPM",
        "13/06/2014 18:00:00",
        "13.06.2014 18:00",
        "41803.75",
        "1402682400",
        "1402682400000",
    ],
)
def test_times_are_read_however_they_are_spelt(cell):
    assert read_times(column(cell, "", "NA"), 0) == [MOMENT, None, None]


def test_a_zone_applies_only_to_times_that_name_none():
    cells = column("2014-06-13 12:00", "June 13, 2014 12:00", "6/13/2014 12:00", "2014-06-13T18:00Z")
    assert read_times(cells, 0, Calendar(ZoneInfo("America/Denver"))) == [MOMENT] * 4


def test_the_order_of_day_and_month_is_never_guessed():
    cells = column("1/2/2024 10:00")
    with pytest.raises(BadInput, match="line 2: the dates do not show"):
        read_times(cells, 0)
    assert [read_times(cells, 0, Calendar(day_first=first))[0].month for first in (True, False)] == [2, 1]
    assert read_times(column("01.02.2024 10:00"), 0)[0].month == 2


@pytest.mark.parametrize("cell", ["Total", "18:00", "2014-06-13 18:00 IST", "2/30/2014 1:00", "0001-01-01"])
def test_what_is_not_a_whole_time_is_refused(cell):
    with pytest.raises(BadInput, match=r"line 2: .* under 'x' is not a time"):
        read_times(column(cell), 0)


@pytest.mark.parametrize(
    "cells",
    [
        ("1234", "0.5"),
        ("1,234", "0.5"),
        ("1.234", "0,5"),
        ("1 234,0", ",5"),
        ("1'234", "5E-1"),
        ("1,234.0", ".5"),
    ],
)
def test_the_column_settles_what_a_comma_means(cells):
    assert read_numbers(column(*cells, "n/a"), 0) == [1234, 0.5, None]


def test_money_may_have_its_sign():
    assert read_numbers(column("$0.25 ", "£0.25", "0.25 USD"), 0, money=True) == [0.25] * 3


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["7", "1.234"], "line 3: '1.234' under 'x' could be thousands or a fraction"),
        (["0.5", "0,5"], "line 3: '0,5' under 'x' is not a number"),
        (["-3"], "not a number"),
        (["inf"], "not a number"),
        (["1e99"], "not a number"),
        (["2014.06.13"], "not a number"),
    ],
)
def test_an_unclear_number_is_refused(cells, message):
    with pytest.raises(BadInput, match=message):
        read_numbers(column(*cells), 0)


def test_a_series_is_gathered_into_hours_and_a_gap_is_not_a_zero():
    counts = {"00:00": "5", "00:30": "7", "01:00": "4", "01:30": "", "03:00": "1", "03:30": "2"}
    series = series_of(table(["time", "count"], *((f"2014-06-02 {at}", n) for at, n in counts.items())))
    np.testing.assert_allclose(series.per_hour, [12, 8, np.nan, 3])
    assert series.step_hours == 0.5
