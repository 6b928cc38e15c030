"""`finishthem run` on the built-in sandbox, against an earlier commit.

    python -m benchmarks.rehearsal [--items N] [--marketplace prolific|mturk]

Both rehearse the same files, each in a process of its own, and the earlier code is taken from git. It exits
with 1 unless each rehearsal takes at most a quarter of the processor time that it did. They take turns,
and the least of three times counts, since a shared machine's speed varies.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.markdown import table

BASELINE = "6fc256c"
TARGET, TURNS = 4.0, 3
ROOT = Path(__file__).parent.parent
CASES = {
    "Quality control": '[quality]\nfield = "feeling"\nclasses = ["positive", "negative"]',
    "Three answers each": "answers_per_item = 3",
}
TEMPLATE = """<blockquote>${review}</blockquote>
<label><input type="radio" name="feeling" value="positive" required> Positive</label>
<label><input type="radio" name="feeling" value="negative"> Negative</label>
"""
# The market is quick enough for Prolific's pay floor to meet the deadline.
CAMPAIGN = """name = "reviews"

[work]
items = "items.csv"
template = "task.html"
title = "Is this review positive?"
description = "Read a one-line review."
seconds_per_item = 20
{answers}

[goal]
deadline = "24h"

[pricing]
reward = {{ min = "0.45", max = "1.50" }}
bundle = 10

[limits]
max_spend = "3000.00"
min_hourly_wage = "7.25"

[market]
arrivals = 6000
take = {{ s = 4, b = -6, M = 2000 }}

[marketplace]
kind = "{marketplace}"
endpoint = "local"
"""


def write_campaign(folder: Path, case: str, items: int, marketplace: str) -> None:
    folder.mkdir()
    (folder / "items.csv").write_text("review\n" + "".join(f"Review number {n}\n" for n in range(items)))
    (folder / "task.html").write_text(TEMPLATE)
    (folder / "campaign.toml").write_text(CAMPAIGN.format(answers=CASES[case], marketplace=marketplace))


def unpack_baseline(folder: Path) -> Path:
    archive = folder / "baseline.tar"
    packages = ["agent", "policies", "storage"]
    subprocess.run(["git", "archive", "--output", archive, BASELINE, *packages], cwd=ROOT, check=True)
    with tarfile.open(archive) as tar:
        tar.extractall(folder / "baseline", filter="data")
    # The checkout's modules are compiled already, and so must these be.
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "baseline"], check=True)
    return folder / "baseline"


def rehearse(code: Path, folder: Path) -> tuple[float, int]:
    """The processor seconds of the whole command, and the answers that it bought."""
    command = [sys.executable, "-c", "from agent.cli import main; main()", "run", "campaign.toml", "--json"]
    environment = os.environ | {"PYTHONPATH": str(code), "FINISHTHEM_DB": str(folder / "rehearsal.db")}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        sys.exit(f"The rehearsal with {code} did not finish on time:\n{done.stdout}{done.stderr[-2000:]}")
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return seconds, json.loads(done.stdout)["answers_done"]


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=2000)
    parser.add_argument("--marketplace", choices=["prolific", "mturk"], default="prolific")
    options, rows, met = parser.parse_args(), [], True
    with tempfile.TemporaryDirectory() as scratch:
        baseline = unpack_baseline(Path(scratch))
        for case in CASES:
            turns = []
            for code in [baseline, ROOT] * TURNS:
                folder = Path(scratch) / f"{case} {len(turns)}"
                write_campaign(folder, case, options.items, options.marketplace)
                turns.append(rehearse(code, folder))
            results = min(turns[::2]), min(turns[1::2])
            ratio = results[0][0] / results[1][0]
            met &= ratio >= TARGET
            cells = [f"{seconds:.1f} s for {answers:,} answers" for seconds, answers in results]
            rows.append([case, *cells, f"{ratio:.1f} ×", "yes" if ratio >= TARGET else "no"])
    print(table(["Rehearsal", f"`{BASELINE}`", "Now", "As fast", f"Meets {TARGET:g} ×"], rows))
    return met


if __name__ == "__main__":
    sys.exit(not main())
