"""Turkle's tables and its clock, with no server."""

import csv
import io
from datetime import UTC, datetime, timedelta

from hypothesis import given
from hypothesis import strategies as st

from agent.clock import ManualClock
from agent.marketplaces.turkle.clock import ServerClock
from agent.marketplaces.turkle.csv_format import whole_rows

CELLS = st.text('",\n\ré\0a', max_size=5)


def written(rows):
    out = io.StringIO()
    csv.writer(out, quoting=csv.QUOTE_ALL, lineterminator="\n").writerows(rows)
    return out.getvalue()


@given(st.lists(st.lists(CELLS, min_size=1, max_size=3), max_size=4))
def test_a_table_cut_anywhere_gives_just_the_rows_that_arrived_whole(rows):
    text, ends = written(rows), [len(written(rows[: n + 1])) for n in range(len(rows))]
    for cut in range(len(text) + 1):
        assert list(whole_rows(text[:cut])) == [
            row for row, end in zip(rows, ends, strict=True) if end <= cut
        ]


@given(st.integers(-(10**8), 10**8), st.lists(st.integers(0, 30_000), max_size=10))
def test_a_slow_reply_does_not_put_the_clock_out(ahead_ms, delays_ms):
    local, ahead = ManualClock(datetime(2027, 1, 4, tzinfo=UTC)), timedelta(milliseconds=ahead_ms)
    clock = ServerClock(local)
    for delay in [0, *delays_ms]:
        asked_at = local.now()
        local.advance(timedelta(milliseconds=delay))
        clock.correct((asked_at + ahead).replace(microsecond=0), asked_at)
        if not delay:
            assert abs(clock.ahead_by - ahead) < timedelta(seconds=1)
    assert abs(clock.ahead_by - ahead) < timedelta(seconds=1)
