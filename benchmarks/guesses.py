"""Starting from a model's guesses: python -m benchmarks.guesses [reach] [simulated] [rare] [forecast] [DRAWS]

Only the images have a real model's guesses. The others are simulated, with errors unrelated to people's.
"""

import sys
from collections.abc import Callable

import numpy as np

from benchmarks.crowds import Crowd
from benchmarks.markdown import table
from benchmarks.quality import FORECAST_HEADINGS, forecast_cells, forecast_errors, public
from policies.arrays import Floats, Ints
from policies.quality import UNKNOWN, Guesses, Rule, Votes
from policies.quality.estimates import label_accuracy, labelled, model_accuracy
from policies.quality.guesses import draw_audit
from policies.quality.replay import Course, until_certain

RULE = Rule(0.95, 10, calibrate=True)
Model = Callable[[Ints, np.random.Generator], tuple[Ints, Floats]]
"""From the truth, each item's guess and confidence."""


def right_on(share: float, *, blank: float = 0.0, boasts: bool = False) -> Model:
    """One that `boasts` gives a confidence near 1 that says nothing. The others give none."""

    def model(truth: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
        items, classes = len(truth), int(truth.max()) + 1
        label = np.where(
            rng.random(items) < share, truth, (truth + rng.integers(1, classes, items)) % classes
        )
        confidence = rng.uniform(0.99, 1, items) if boasts else np.full(items, np.nan)
        return np.where(rng.random(items) < blank, UNKNOWN, label), confidence

    return model


def useless(truth: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
    return rng.permutation(truth), rng.random(len(truth))


def constant(truth: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
    return np.full(len(truth), np.bincount(truth).argmax()), np.ones(len(truth))


def blind_to_last_class(truth: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
    return np.where(truth == truth.max(), 0, truth), rng.uniform(0.99, 1, len(truth))


def resnet(truth: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
    labels = public("Images")
    return labels.guesses(labels.table.columns.index("guess"), labels.table.columns.index("guess_confidence"))


def resnet_without_confidence(truth: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
    return resnet(truth, rng)[0], np.full(len(truth), np.nan)


def course_with(model: Model | None, pool: Votes, truth: Ints, seed: int) -> Course:
    guesses, rng = None, np.random.default_rng([seed, 2])
    if model:
        label, confidence = model(truth, rng)
        guesses = Guesses(label, confidence, draw_audit(label != UNKNOWN, rng))
    classes, rng = int(truth.max()) + 1, np.random.default_rng([seed, 1])
    return until_certain(pool, classes, RULE, rng, guesses=guesses)


def row(name: str, label: str, model: Model | None, draws: int) -> list[object]:
    known, figures = public(name), []
    # These seeds are not the ones on which the defaults were chosen.
    for seed in range(100, 100 + draws):
        review = course_with(model, known.votes, known.truth, seed).last
        right, stated = np.mean(review.judgement.answer == known.truth), label_accuracy(review)
        alone, audited = labelled(review) & (review.answers == 0), model_accuracy(review)
        covered = stated.low <= right <= stated.high
        figures.append(
            [
                review.answers.mean(),
                right,
                alone.mean(),
                stated.low,
                stated.high,
                audited.value if audited else 0,
                covered,
            ]
        )
    answers, right, alone, low, high, audited, covered = np.mean(figures, axis=0)
    cells = [f"{answers:.2f}", f"{right:.1%}", f"{alone:.0%}", f"{audited:.1%}" if model else ""]
    return [name, label, *cells, f"{low:.1%} to {high:.1%}", f"{round(covered * draws)} of {draws}"]


HEADINGS = ["Set", "Guesses", "Answers an item", "Right", "No person", "Audited", "Stated interval", "Covers"]


def reach(draws: int) -> str:
    ways = [
        ("None", None, 1),
        ("ResNet-110", resnet, 6),
        ("The same, with no confidence", resnet_without_confidence, 1),
    ]
    return table(HEADINGS, [row("Images", label, model, times * draws) for label, model, times in ways])


def simulated(draws: int) -> str:
    poor = {"Useless": useless, "Constant": constant, "60% right, overconfident": right_on(0.6, boasts=True)}
    good = {
        "90% right": right_on(0.9),
        "The same, half blank": right_on(0.9, blank=0.5),
        "99% right": right_on(0.99),
    }
    rows = [
        row(name, label, model, times * draws)
        for name, times in (("Entailment", 2), ("Products", 1))
        for label, model in ({"None": None} | poor | good).items()
    ]
    return table(HEADINGS, rows + [row("Images", label, model, draws) for label, model in poor.items()])


def rare(draws: int) -> str:
    rows = []
    for share in 0.03, 0.01:
        crowd = Crowd(shares=(*[(1 - share) / 3] * 3, share), skill=0.85, items=3000)
        for label, model in ("None", None), ("Never that class", blind_to_last_class):
            figures = []
            for seed in range(100, 100 + 2 * draws):
                pool, truth = crowd.draw(seed)
                review = course_with(model, pool, truth, seed).last
                right = review.judgement.answer == truth
                figures.append([review.answers.mean(), right.mean(), right[truth == 3].mean()])
            answers, right, found = np.mean(figures, axis=0)
            least = min(each[2] for each in figures)
            rows.append(
                [f"{share:.0%}", label, f"{answers:.2f}", f"{right:.1%}", f"{found:.0%}", f"{least:.0%}"]
            )
    return table(
        ["Rare class", "Guesses", "Answers an item", "Right", "Of it, found", "In the worst draw"], rows
    )


def forecast(draws: int) -> str:
    known = public("Images")
    courses = (course_with(resnet, known.votes, known.truth, seed) for seed in range(100, 100 + 2 * draws))
    errors = [forecast_errors(course) for course in courses]
    cells = forecast_cells([each[0] for each in errors], [np.abs(each).max() for each in errors])
    return table(["Set", *FORECAST_HEADINGS], [["Images, with guesses", *cells]])


if __name__ == "__main__":
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 3)
    named = [part for part in (reach, simulated, rare, forecast) if part.__name__ in sys.argv[1:]]
    for part in named or (reach, simulated, rare, forecast):
        print(f"## {part.__name__}\n\n{part(count)}\n", flush=True)
