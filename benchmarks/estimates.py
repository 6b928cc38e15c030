"""The intervals of `results`, and buying to a margin, on recorded and made-up answers.

    python -m benchmarks.estimates [PART...]

The parts are margin, others, crowds, labelling, groups and ppi. The last needs the `ppi` extra. All are
simulations without the control loop, for which see `benchmarks.estimate_in_the_loop`.
"""

import sys
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from agent.quality.design import Design
from agent.simulation.labels import read_labels
from benchmarks.crowds import Crowd
from benchmarks.markdown import table
from benchmarks.real_data import DATA
from policies.arrays import Floats, Ints
from policies.inference.agreement import alpha
from policies.inference.cells import cells_of
from policies.inference.margin import MarginRule
from policies.inference.means import MeanScore, Sample
from policies.inference.replay import RecordedCrowd, buy_to_margin
from policies.quality import UNKNOWN, Guesses, Rule, Votes
from policies.quality.estimates import labelled
from policies.quality.guesses import draw_audit
from policies.quality.replay import until_certain

DRAWS, LABELLING_DRAWS = 2000, 10
USUAL_BUNDLE = 4
"""What `init` chooses for items of 15 seconds."""

FILES = {
    "Politeness": "opinions/politeness.csv",
    "Model pairs": "opinions/model_pairs.csv",
    "Images": "images_with_guesses.csv",
    "Entailment": "rte.standardized.tsv",
    "Products": "product_answers.csv",
}


@dataclass(frozen=True, eq=False)
class Question:
    """`scores` has an entry for each class, and the guesses one for each item."""

    name: str
    votes: Votes
    scores: Floats
    guess: Ints | None = None
    confidence: Floats | None = None
    margin: float = 0.03
    scale: tuple[float, float] = (0.0, 1.0)

    @property
    def cell(self) -> Ints:
        if self.guess is None:
            return np.zeros(self.votes.items, dtype=np.int64)
        return cells_of(self.guess, self.confidence)

    def models(self) -> dict[str, "Question"]:
        """With no model, with its own if it has one, and with one that guesses at random."""
        rng, items = np.random.default_rng(0), self.votes.items
        useless = replace(
            self, guess=rng.integers(len(self.scores), size=items), confidence=rng.random(items)
        )
        own = {} if self.guess is None else {"Its own": self}
        return {"None": replace(self, guess=None), **own, "Useless": useless}


@cache
def labels_of(name: str):
    return read_labels(DATA / "labels" / FILES[name])


def recorded(name: str, choice: str, *, tie: str | None = None, margin: float = 0.03) -> Question:
    labels = labels_of(name)
    scores = np.array([0.5 if each == tie else float(each == choice) for each in labels.classes])
    guess, confidence = labels.table.find("guess"), labels.table.find("confidence", "guess_confidence")
    guesses = (None, None) if guess is None else labels.guesses(guess, confidence)
    title = f"{name}, {'win rate' if tie else 'share'} of {choice}"
    return Question(title, labels.votes, scores, *guesses, margin)


def made_up(name: str, crowd: Crowd, right: float, *, is_scale: bool = False) -> Question:
    """A model is `right` this often, is surer when it is, and otherwise names the last class."""
    votes, truth = replace(crowd, items=6000, answers=5).draw(1)
    rng, classes = np.random.default_rng(2), len(crowd.shares)
    knows = rng.random(votes.items) < right
    guesses = np.where(knows, truth, classes - 1), rng.normal(knows.astype(float))
    if is_scale:
        return Question(name, votes, np.arange(1.0, classes + 1), *guesses, 0.1, (1.0, float(classes)))
    return Question(name, votes, np.eye(classes)[-1], *guesses)


def bought(question: Question, bundle: int, draws: int = DRAWS) -> tuple[float, float, float]:
    """The coverage, the bias and the mean number of answers. The items are not let run out."""
    crowd = RecordedCrowd(question.votes, question.scores, question.cell, bundle)
    span = question.scale[1] - question.scale[0]
    rule, runs = MarginRule(question.margin, 10 * question.votes.items, bundle, bundle, span), []
    for draw in range(draws):
        purchase = buy_to_margin(crowd, rule, question.scale, np.random.default_rng([7, draw]))
        found = crowd.interval(purchase.answers, purchase.rater, question.scale)
        runs.append(
            (found.low <= crowd.truth <= found.high, found.value - crowd.truth, len(purchase.answers))
        )
    return tuple(np.mean(runs, axis=0))


def to_margin(questions: list[Question], bundles: tuple[int, ...], draws: int) -> str:
    rows = []
    for question in questions:
        for bundle in bundles:
            runs = {name: bought(each, bundle, draws) for name, each in question.models().items()}
            held, bias = [run[0] for run in runs.values()], max((run[1] for run in runs.values()), key=abs)
            answers = [
                f"{runs[name][2]:,.0f}" if name in runs else "" for name in ("None", "Its own", "Useless")
            ]
            off = f"{100 * bias:+.2f}" if question.scale == (0, 1) else f"{bias:+.4f} of a step"
            rows.append([question.name, bundle, *answers, f"{min(held):.1%} to {max(held):.1%}", off])
    headings = [
        "Figure",
        "Answers a person",
        "No model",
        "Its model",
        "Useless model",
        "Coverage",
        "Worst bias",
    ]
    return table(headings, rows)


def margin() -> str:
    questions = [
        recorded("Politeness", "polite"),
        recorded("Model pairs", "left"),
        recorded("Model pairs", "left", tie="tie"),
    ]
    return to_margin(questions, (USUAL_BUNDLE, 20), DRAWS)


def others() -> str:
    questions = [recorded("Images", "cat"), recorded("Entailment", "1"), recorded("Products", "1")]
    return to_margin(questions, (USUAL_BUNDLE, 20), DRAWS // 2)


def crowds() -> str:
    questions = [
        made_up("3% positive, careful raters", Crowd(shares=(0.97, 0.03), skill=0.97, workers=300), 0.95),
        made_up(
            "5% positive, 10% spammers",
            Crowd(shares=(0.95, 0.05), skill=0.95, spammers=0.1, workers=300),
            0.9,
        ),
        made_up("Even, 40% spammers", Crowd(skill=0.75, spammers=0.4, workers=300), 0.7),
        made_up("Even, a near-perfect model", Crowd(skill=0.98, workers=300), 0.99),
        made_up(
            "A scale of 5, to 0.1", Crowd(shares=(0.1, 0.1, 0.2, 0.4, 0.2), workers=300), 0.6, is_scale=True
        ),
    ]
    return to_margin(questions, (USUAL_BUNDLE, 20), DRAWS // 2)


def labelling() -> str:
    """`results` after `[quality]`, beside the share of labels and alpha on every answer that was bought."""
    questions = [
        recorded("Politeness", "polite"),
        recorded("Model pairs", "left"),
        recorded("Images", "cat"),
        recorded("Products", "1"),
        made_up("Made up, 5% positive", Crowd(shares=(0.95, 0.05), skill=0.85, workers=300), 0.97),
    ]
    rows = []
    for question in questions:
        votes, classes, runs = question.votes, len(question.scores), []
        truth = RecordedCrowd(votes, question.scores, question.cell, 1).truth
        for draw in range(LABELLING_DRAWS):
            rng, guesses = np.random.default_rng(draw), None
            if question.guess is not None:
                guesses = Guesses(
                    question.guess, question.confidence, draw_audit(question.guess != UNKNOWN, rng)
                )
            course = until_certain(votes, classes, Rule(0.95, 10, True), rng, guesses=guesses)
            got = course.votes
            design = replace(Design.at_random(votes.items, guesses), asked=got.per_item > 0)
            used, weight = design.sample(got, np.arange(len(got)))
            item, score = got.item[used], question.scores[got.answer[used]]
            sample = Sample(item, design.cell[item], got.worker[used], score, weight)
            found = MeanScore(sample, design.cell, question.scale).of()
            of_labels = (course.verdict @ question.scores)[labelled(course.last)].mean()
            held = found.low <= truth <= found.high
            runs.append(
                [len(got), of_labels - truth, found.value - truth, held, alpha(got), design.alpha(got)]
            )
        answers, of_labels, bias, held, plain, paired = np.mean(runs, axis=0)
        errors = f"{100 * of_labels:+.1f}", f"{100 * bias:+.2f}", f"{held:.0%}"
        alphas = (f"{each:.2f}" for each in (alpha(votes), plain, paired))
        rows.append([question.name, f"{answers:,.0f}", *errors, *alphas])
    headings = ["Figure", "Answers", "Share of labels, off by", "`results`, off by", "Coverage"]
    return table([*headings, "Alpha of all recorded", "Of all bought", "`results`"], rows)


def groups() -> str:
    """Coverage for politeness, from 100 people who give 20 answers each."""
    question, labels = recorded("Politeness", "polite"), labels_of("Politeness")
    hedged, group = np.zeros(question.votes.items, dtype=np.bool_), labels.table.find("group")
    for row in labels.table.rows:
        hedged[labels.items[row[0]]] = row[group] == "hedge"
    votes, cell = question.votes, np.zeros(question.votes.items, dtype=np.int64)
    score = question.scores[votes.answer]
    of_item = np.bincount(votes.item, score) / votes.per_item
    truths = of_item.mean(), of_item[hedged].mean(), of_item[hedged].mean() - of_item[~hedged].mean()
    crowd, held = RecordedCrowd(votes, question.scores, cell, 20), []
    for draw in range(DRAWS // 2):
        rng = np.random.default_rng(draw)
        people = [crowd.person(rng) for _ in range(100)]
        at, rater = np.concatenate(people), np.repeat(np.arange(100), [len(each) for each in people])
        # As in the loop, each answer is to an item of its own.
        own, is_hedged = np.arange(len(at)), hedged[votes.item[at]]
        for raters in rater, own:
            mean = MeanScore(Sample(own, 0 * own, raters, score[at], np.ones(len(at))), 0 * own, (0, 1))
            found = mean.of(), mean.of(is_hedged), mean.difference(is_hedged, ~is_hedged)
            held.append([each.low <= truth <= each.high for each, truth in zip(found, truths, strict=True)])
    shares = np.reshape(held, (-1, 2, 3)).mean(axis=0)
    rows = [
        [name, *(f"{each:.1%}" for each in row)]
        for name, row in zip(["Ours", "Ignoring raters"], shares, strict=True)
    ]
    return table(["Interval", "Overall", "Hedged", "Hedged minus plain"], rows)


def ppi() -> str:
    """1,000 answers, each from a new rater, since PPI++ knows nothing of raters."""
    from ppi_py import ppi_mean_ci

    rows = []
    for question in (
        recorded("Politeness", "polite"),
        recorded("Model pairs", "left"),
        recorded("Images", "cat"),
    ):
        votes, runs = question.votes, []
        crowd, guessed = (
            RecordedCrowd(votes, question.scores, question.cell, 1),
            question.scores[question.guess],
        )
        chance = 1 / votes.per_item[votes.item] / votes.items
        for draw in range(DRAWS // 4):
            at = np.random.default_rng(draw).choice(len(votes), 1000, p=chance)
            ours = crowd.interval(at, np.arange(len(at)), question.scale)
            # Ours is about these items alone, so theirs gets copies enough to be sure of the guesses' mean.
            scores, unlabelled = question.scores[votes.answer[at]], np.tile(guessed, 30)
            low, high = map(
                float, np.ravel(ppi_mean_ci(scores, guessed[votes.item[at]], unlabelled, alpha=0.05))
            )
            held = ours.low <= crowd.truth <= ours.high, low <= crowd.truth <= high
            runs.append([ours.value, (low + high) / 2, ours.margin, (high - low) / 2, *held])
        means = 100 * np.mean(runs, axis=0)
        pairs = (f"{means[n]:.2f} and {means[n + 1]:.2f}" for n in (0, 2, 4))
        rows.append([question.name, f"{100 * crowd.truth:.2f}", *pairs])
    return table(["Figure, in percent", "All answers", "Ours and PPI++", "Margins", "Coverage"], rows)


if __name__ == "__main__":
    for part in margin, others, crowds, labelling, groups, ppi:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(f"## {part.__name__}\n\n{part()}\n", flush=True)
