"""Time the deadline solver beside its rivals: `python -m benchmarks.speed`.

Prints the tables of docs/speed.md, and exits 1 if a target is missed. Each measurement has a process to
itself, so that its peak memory is its own. Times are the best CPU time of several, on one BLAS thread.
"""

import math
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

from benchmarks.markdown import table
from benchmarks.paper_case import ARRIVALS_PER_HOUR, paper_job, scaled_job
from benchmarks.rivals import algorithm_2, quantecon_solver
from policies.bill import lower_bound_cents
from policies.deadline.induction import backward_induction
from policies.deadline.solve import penalty_cents, solve_deadline
from policies.deadline.transitions import Transitions
from policies.goals import Confidence, Job, Penalty
from policies.market import Arrivals

PENALTY = Penalty(2000)
CONFIDENCE = Confidence(0.999)
Work = Callable[[], float]


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float
    answer: float

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s" if self.seconds >= 1 else f"{self.seconds * 1000:.3g} ms"


def one_solve(job: Job) -> Work:
    """What the rivals do: the policy and its value. The copy leaves the job's caches behind."""
    return lambda: float(backward_induction(Transitions(replace(job)), PENALTY).values[-1])


def with_outlook(job: Job) -> Work:
    def work() -> float:
        outlook = solve_deadline(replace(job), PENALTY).outlook
        return outlook.expected_cost_cents + penalty_cents(outlook, PENALTY)

    return work


def with_confidence(job: Job) -> Work:
    return lambda: solve_deadline(replace(job), CONFIDENCE).outlook.expected_cost_cents


def plain_python(job: Job) -> Work:
    return lambda: algorithm_2(job, PENALTY.cents)


def quantecon(job: Job, truncated: bool = False) -> Work:
    return quantecon_solver(job, PENALTY.cents, truncated=truncated)


def _time(prepare: Callable[[Job], Work], job: Job, repeats: int) -> Timing:
    work, best = prepare(job), math.inf
    for _ in range(repeats):
        start = time.process_time()
        answer = work()
        best = min(best, time.process_time() - start)
    # macOS counts bytes, and Linux kilobytes.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Timing(best, peak / 1e6, answer)


def measure(prepare: Callable[[Job], Work], job: Job, repeats: int, same_as: Timing | None = None) -> Timing:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        timing = pool.submit(_time, prepare, job, repeats).result()
    if same_as and not math.isclose(timing.answer, same_as.answer, rel_tol=1e-9):
        raise SystemExit(f"the solvers disagree: {timing.answer} against our {same_as.answer}")
    print(".", end="", file=sys.stderr, flush=True)
    return timing


def faster(work: str, ours: Timing, rival: str, theirs: Timing, target: int) -> tuple[list[str], bool]:
    ratio = theirs.seconds / ours.seconds
    return [work, str(ours), f"{rival}: {theirs}", f"{ratio:.0f} × faster", f"{target} ×"], ratio >= target


def main() -> int:
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")
    paper, thousand, million = paper_job(), paper_job(1000), scaled_job(1_000_000)
    small = measure(one_solve, paper, 50)
    python, dense_small = measure(plain_python, paper, 3, small), measure(quantecon, paper, 10, small)
    confident = measure(with_confidence, paper, 20)
    medium = measure(one_solve, thousand, 30)
    dense_medium = measure(quantecon, thousand, 3, medium)
    tenth, large = measure(one_solve, scaled_job(10_000), 5), measure(one_solve, scaled_job(100_000), 3)
    huge, bound = measure(with_confidence, million, 1), lower_bound_cents(million)

    search, growth, excess = (
        confident.seconds / small.seconds,
        large.seconds / tenth.seconds,
        huge.answer / bound - 1,
    )
    rows = [
        faster("One solve of the paper's case", small, "algorithm 2 in plain Python", python, 100),
        faster("The same", small, "QuantEcon", dense_small, 10),
        faster("1,000 items", medium, "QuantEcon", dense_medium, 50),
        (
            [
                "Meeting a confidence of 0.999",
                str(confident),
                f"one solve: {small}",
                f"{search:.1f} × the time",
                "10 ×",
            ],
            search <= 10,
        ),
        (
            [
                "100,000 items, arrivals scaled",
                str(large),
                f"10,000 items: {tenth}",
                f"{growth:.1f} × the time; {large.megabytes:.0f} MB",
                "12 ×; 1 GB",
            ],
            growth <= 12 and large.megabytes < 1000,
        ),
        (
            [
                "1,000,000 items, confidence 0.999",
                str(huge),
                "the lower bound",
                f"costs {excess:.2%} more; {huge.megabytes:.0f} MB",
                "0.5%; 2 GB",
            ],
            excess <= 0.005 and huge.megabytes < 2000,
        ),
    ]

    daily = Arrivals(tuple(ARRIVALS_PER_HOUR * (1 + 0.4 * math.sin(hour / 3.8)) for hour in range(24)))
    others = [
        [
            "The paper's case, arrivals that change hourly",
            str(measure(one_solve, paper_job(arrivals=daily), 20)),
        ]
    ]
    for job, ours in ((paper, small), (thousand, medium)):
        others.append([f"{job.items:,} items, with the outlook", str(measure(with_outlook, job, 20, ours))])
        theirs = measure(partial(quantecon, truncated=True), job, 5, ours)
        ratio = theirs.seconds / ours.seconds
        others.append([f"{job.items:,} items, QuantEcon's sparse form", f"{theirs}, or {ratio:.0f} × ours"])

    print(file=sys.stderr)
    headings = ["Work", "Ours", "Against", "Result", "Target", "Met"]
    print(table(headings, [[*cells, "yes" if met else "**no**"] for cells, met in rows]), end="\n\n")
    print(table(["Also measured", "Time"], others))
    return 0 if all(met for _, met in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
