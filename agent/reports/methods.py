"""A paragraph for a paper's methods, from a campaign's record."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from importlib.metadata import version
from statistics import median

from agent.campaign.marketplaces.prolific import Condition, Filter, ProlificSettings
from agent.campaign.settings import Settings
from agent.quality.findings import Findings
from agent.quality.stored import guess_table_of, stored_quality
from agent.quality.summary import quality_summary
from agent.reports.export import left_out_of_export
from agent.reports.findings import figure_name
from agent.reports.margins import margin_text
from agent.state.snapshot import CampaignSnapshot
from agent.units import pluralise
from storage.queries import pay, skips
from storage.queries import quality as quality_queries
from storage.queries.campaign import CampaignQueries
from storage.queries.time_series import Charts
from storage.tables import ACTIVE, Assignment

_PLACES = {
    "prolific": "on Prolific",
    "mturk": "on Amazon Mechanical Turk",
    "turkle": "through a Turkle server",
}
_PRICES_LISTED = 4


def methods_paragraph(queries: CampaignQueries, snapshot: CampaignSnapshot, findings: Findings) -> str:
    works, settings = queries.assignments(), snapshot.settings
    warnings = ["[This was a rehearsal with simulated people. Do not publish it.]"] * findings.simulated
    warnings += ["[The campaign has not ended, so these figures will change.]"] * (
        queries.campaign.state in ACTIVE
    )
    if not works:
        return " ".join([*warnings, "Nobody has taken part yet."])
    sentences = [
        *_recruiting(settings, works),
        *_procedure(queries, snapshot),
        *_pay(queries, settings, works),
        *_exclusions(queries, snapshot, works),
        *_model(queries, settings),
        *_analysis(settings, findings),
    ]
    return " ".join([*warnings, *sentences])


def _listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _day(time: datetime) -> str:
    return f"{time.day} {time:%B %Y}"


def _recruiting(settings: Settings, works: Sequence[Assignment]) -> Iterator[str]:
    first, last = _day(min(w.accepted_at for w in works)), _day(max(w.submitted_at for w in works))
    when = f"on {first}" if first == last else f"between {first} and {last}"
    people = pluralise(len({work.worker for work in works}), "participant")
    place = _PLACES[settings.marketplace.kind]
    yield f"We recruited {people} {place} {when} (UTC), using finishthem {version('finishthem')}."
    limits = list(_eligibility(settings))
    yield f"Participation was limited by {_listed(limits)}." if limits else "No screening criteria were set."


def _eligibility(settings: Settings) -> Iterator[str]:
    place, wanted = settings.marketplace, settings.qualifications
    if isinstance(place, ProlificSettings):
        yield from (f"the Prolific screener {_condition(each)}" for each in place.filters)
        if place.device_compatibility:
            yield f"device ({' or '.join(place.device_compatibility)})"
        if place.blocklist_group:
            yield "a list of excluded participants"
    if groups := getattr(place, "groups", ()):
        yield f"membership of {' or '.join(groups)}"
    if wanted.locale:
        yield f"location ({' or '.join(wanted.locale)})"
    if wanted.approval_rate:
        yield f"an approval rate of at least {wanted.approval_rate}%"
    if wanted.approved_hits:
        yield f"at least {pluralise(wanted.approved_hits, 'approved task')}"
    yield from ["the Masters qualification"] * wanted.masters + ["consent to adult content"] * wanted.adult
    yield from (f"the qualification {each.id}" for each in wanted.custom)


def _condition(condition: Condition) -> str:
    if isinstance(condition, Filter) and condition.filters:
        return f" {condition.id} ".join(map(_condition, condition.filters))
    if condition.id.startswith("custom_"):
        # The values are participants' ids, which a paper must not print.
        return f"{condition.id} ({pluralise(len(condition.one_of or ()), 'listed participant')})"
    if condition.one_of:
        return f"{condition.id} (option {' or '.join(condition.one_of)})"
    ends = ("at least", condition.at_least), ("at most", condition.at_most)
    return f"{condition.id} ({' and '.join(f'{word} {end}' for word, end in ends if end is not None)})"


def _procedure(queries: CampaignQueries, snapshot: CampaignSnapshot) -> Iterator[str]:
    settings = snapshot.settings
    if settings.survey:
        yield "Each participant took the survey once. [Say how the survey obtained consent.]"
        return
    for batch, stored in zip(snapshot.batches, queries.batches, strict=True):
        guide, of = batch.setting.guide, f"For {batch.work.name}, p" if len(snapshot.batches) > 1 else "P"
        steps = ["agreed to a consent form"] * bool(guide.consent) + ["were shown instructions"] * bool(
            guide.instructions
        )
        steps += [f"answered {pluralise(len(guide.practice), 'practice item')}"] * bool(guide.practice)
        if steps:
            yield f"{of}articipants first {_listed(steps)}."
        if not guide.consent:
            yield "[The task showed no consent form. Say how consent was obtained.]"
        asked = "" if batch.work.template else _listed([f"“{each.text}”" for each in settings.question])
        order = "in random order" if batch.work.shuffle else "in the order of our data file"
        answers = pluralise(stored.answers_done - stored.gold_done, "answer")
        yield (
            f"{of}articipants gave {answers}{f' to {asked}' * bool(asked)} on a set of "
            f"{pluralise(stored.items, 'item')}, which were dealt {order}."
        )
        if batch.work.answers_per_item > 1:
            yield f"Each item was to be answered by {batch.work.answers_per_item} different participants."
    if quality := settings.quality:
        yield (
            f"Each item was asked about until its label was {100 * quality.certainty:g}% certain under a "
            f"Dawid-Skene model, or it had {pluralise(quality.max_answers, 'answer')}."
        )
    if gold := queries.batches[0].gold_done:
        yield f"They also gave {pluralise(gold, 'answer')} to unmarked test items whose answers were known."


def _pay(queries: CampaignQueries, settings: Settings, works: Sequence[Assignment]) -> Iterator[str]:
    money, unit = settings.money, "the survey" if settings.survey else "a task"
    seconds = median((work.submitted_at - work.accepted_at).total_seconds() for work in works)
    time = f"{seconds / 60:.1f} minutes" if seconds >= 120 else f"{seconds:.0f} seconds"
    if settings.survey:
        yield f"The median time taken was {time}."
    else:
        size, most = (
            median(len(w.hit.item_numbers) for w in works),
            max(Counter(w.worker for w in works).values()),
        )
        yield (
            f"The median task held {pluralise(round(size), 'item')} and took {time}, and no participant did "
            f"more than {pluralise(most, 'task')}."
        )
    prices = Counter(work.reward_cents + work.bonus_cents for work in works)
    if len(prices) == 1:
        yield f"Pay for {unit} was {money(min(prices))}."
    elif len(prices) <= _PRICES_LISTED:
        each = [
            f"{money(cents)} ({pluralise(count, 'submission')})" for cents, count in sorted(prices.items())
        ]
        yield f"Pay for {unit} changed during the study, and was {_listed(each)}."
    else:
        yield (
            f"Pay for {unit} changed during the study, and took {len(prices)} values from "
            f"{money(min(prices))} to {money(max(prices))} (median {money(median(prices.elements()))})."
        )
    if extra := pay.extra_cents_paid(queries).total():
        yield f"A further {money(extra)} was paid in top-ups and bonuses."
    cents, worked = Counter[str](), dict[str, float]()
    for batch in queries.batches:
        for earned in Charts(queries).earnings(batch.id):
            cents[earned.worker] += earned.cents
            worked[earned.worker] = worked.get(earned.worker, 0.0) + earned.seconds
    if worked:
        hourly = median(3600 * cents[worker] / worked[worker] for worker in worked)
        yield f"The median participant earned {money(hourly)} an hour, from accepting to submitting."


def _exclusions(
    queries: CampaignQueries, snapshot: CampaignSnapshot, works: Sequence[Assignment]
) -> Iterator[str]:
    returned = left_out_of_export(queries, snapshot)

    def reason(work: Assignment) -> str | None:
        if work.erased_after is not None:
            return "erased on request"
        if work.external_id in returned:
            return "withdrawn by the participant"
        return "rejected" if work.verdict == "rejected" or work.rejection else None

    reasons = Counter(filter(None, map(reason, works)))
    if reasons:
        parts = [f"{count:,} ({why})" for why, count in sorted(reasons.items())]
        yield f"Of {pluralise(len(works), 'submission')}, we excluded {_listed(parts)}."
    else:
        yield "No submission was excluded."
    # People are also barred for reaching a limit, or on being erased, which is no judgement of their work.
    bars = quality_queries.bars(queries).values()
    if barred := sum(bar.reason.startswith(("right on ", "skipped ")) for bar in bars):
        yield (
            f"We offered no more work to {pluralise(barred, 'participant')} who failed test items or skipped "
            "most of a task, and kept their earlier answers."
        )
    if aside := sum(len(skips.set_aside(queries, batch)) for batch in queries.batches):
        yield f"We set aside {pluralise(aside, 'item')} that several participants skipped."


def _model(queries: CampaignQueries, settings: Settings) -> Iterator[str]:
    section = stored_quality(queries) or settings.estimate
    if not (section and section.guess):
        return
    yield "A model [name it, and give its prompt] guessed each answer. Participants never saw its guesses."
    if summary := quality_summary(queries):
        audit = pluralise(int(guess_table_of(queries, section).audit.sum()), "item")
        agreed = summary.model_accuracy
        found = f", on which it agreed with their consensus {agreed.value:.1%} of the time" if agreed else ""
        yield f"Participants audited the model on a random sample of {audit}{found}."
        yield f"The labels of {pluralise(summary.by_model, 'item')} rest on the model alone."
    cells = "guess and by third of its confidence" if section.guess_confidence else "guess"
    yield (
        f"Estimates average participants' answers within groups of items formed by the model's {cells}, "
        "so the model's own bias does not enter them."
    )


def _analysis(settings: Settings, findings: Findings) -> Iterator[str]:
    if target := findings.estimate:
        name, margin = figure_name(target.kind, target.of), margin_text(target.kind, target.margin)
        outcome = "" if target.reached else " That margin was not reached."
        yield (
            "Items were sampled at random, with one answer each, and collection was to stop once the 95% "
            f"interval for the {name[0].lower()}{name[1:]} was within {margin}.{outcome}"
        )
    for question in findings.questions:
        if (alpha := question.krippendorff_alpha) is not None:
            about = f" on {question.name}" * (len(findings.questions) > 1)
            basis = ", on each item's first two answers" * bool(settings.quality)
            yield f"Agreement{about} was {alpha:.2f} (Krippendorff's alpha, {question.alpha_metric}{basis})."
    if findings.questions:
        first = ", use each item's first answer," * bool(settings.quality)
        yield (
            f"Reported figures are of participants' answers{first} and have 95% intervals with standard "
            "errors clustered by participant and by item."
        )
