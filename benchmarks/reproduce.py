"""Redo the paper's experiments and write docs/paper.md: `python -m benchmarks.reproduce`."""

import sys
from pathlib import Path

from benchmarks.paper import markets, robustness, savings, theory
from benchmarks.paper.page import wrap

DOCS = Path(__file__).resolve().parents[1] / "docs"
EXPERIMENTS = (
    theory.speed_ups,
    markets.utility,
    savings.effectiveness,
    savings.trends,
    savings.granularity,
    robustness.wrong_curve,
    robustness.wrong_arrivals,
    markets.budget,
    markets.bundling,
    theory.several_types,
)
INTRODUCTION = (
    "# The paper, reproduced",
    "The experiments of Gao and Parameswaran, *Finish Them!: Pricing Algorithms for Human Computation* "
    "(2014), under the paper's section numbers. `make reproduce` writes this page and its charts, and "
    "works out each verdict. The paper's side is what its text reports, as its images were not available.",
    "The default case is the paper's: 200 items, 24 hours, 20-minute intervals, rewards of 1 to 100 cents, "
    "no fees, and the take curve of its equation 13. Its January 2014 arrivals were not available either, "
    "so ours are a flat 5,100 an hour. Where the paper simulates a policy, we evaluate it exactly. "
    "Everything here is within the paper's own model, in which HITs are completed as a Poisson process.",
)


def main() -> None:
    blocks = list(map(wrap, INTRODUCTION))
    for experiment in EXPERIMENTS:
        section = experiment()
        held = sum(claim.holds for claim in section.claims)
        outcome = f"{held} of {len(section.claims)} claims hold" if section.claims else "done"
        print(
            f"{section.title}: {outcome if section.claims or section.notes else section.setting}",
            file=sys.stderr,
        )
        blocks.append(section.write(DOCS))
    (DOCS / "paper.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
