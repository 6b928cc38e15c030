import csv
import io

from agent.reports.sheets import Sheet, write_csv


def test_the_guard_counts_its_changes_and_spares_only_harmless_ids():
    rows = [["-x7Gq", "-x7Gq", "-x7Gq"], ["=cmd|'/c calc'!A0", "@ann hello", "=SUM(A1)"]]
    out = io.StringIO()
    assert write_csv(Sheet(["Input.video_id", "Input.valid", "Answer.id"], rows), out) == 5
    written = list(csv.reader(io.StringIO(out.getvalue())))[1:]
    assert written == [["-x7Gq", "'-x7Gq", "'-x7Gq"], [f"'{cell}" for cell in rows[1]]]
