"""The keys of a campaign file. `docs/campaign.md` describes each."""

import hashlib
from collections.abc import Sequence
from datetime import timedelta
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Tag, ValidationInfo, field_validator, model_validator

from agent.campaign.fields import (
    Name,
    Section,
    listed,
)
from agent.campaign.marketplaces.mturk import MTurkSettings
from agent.campaign.marketplaces.prolific import ProlificSettings
from agent.campaign.marketplaces.turkle import TurkleSettings
from agent.campaign.sections.estimate import Estimate, bundle_for_margin, with_question
from agent.campaign.sections.goal import Goal
from agent.campaign.sections.market import MarketSettings
from agent.campaign.sections.pricing import Levers, Limits, Pricing
from agent.campaign.sections.qualifications import Qualifications
from agent.campaign.sections.quality import Quality
from agent.campaign.sections.question import Question
from agent.campaign.sections.rehearsal import Rehearsal
from agent.campaign.sections.work import Work
from agent.task_pages.guide import Guide, Setting
from agent.units import format_money
from policies.inference.margin import MarginRule

_TIES = ("tie", "draw", "equal", "same", "both", "neither")


def _kind_of_marketplace(value: Any) -> str:
    kind = value.get("kind", "mturk") if isinstance(value, dict) else getattr(value, "kind", "mturk")
    return f"<{str(kind).strip().lower()}>"


MarketplaceConfig = Annotated[
    Annotated[MTurkSettings, Tag("<mturk>")]
    | Annotated[ProlificSettings, Tag("<prolific>")]
    | Annotated[TurkleSettings, Tag("<turkle>")],
    Discriminator(
        _kind_of_marketplace,
        custom_error_type="unknown_kind",
        custom_error_message='The kind should be "mturk", "prolific" or "turkle"',
    ),
]


class Settings(Section):
    name: Name
    work: Annotated[tuple[Work, ...], BeforeValidator(listed)]
    question: Annotated[tuple[Question, ...], BeforeValidator(listed)] = ()
    goal: Goal
    pricing: Pricing = Pricing()
    limits: Limits
    market: MarketSettings = MarketSettings()
    qualifications: Qualifications = Qualifications()
    quality: Quality | None = None
    estimate: Estimate | None = None
    rehearsal: Rehearsal | None = None
    marketplace: MarketplaceConfig = MTurkSettings()

    @field_validator("quality", mode="before")
    @classmethod
    def _from_the_questions(cls, quality: Any, info: ValidationInfo) -> Any:
        if not isinstance(quality, dict):
            return quality
        if "question" not in info.data:
            # The questions have their own error.
            return None
        questions: tuple[Question, ...] = info.data["question"]
        judged = [each for each in questions if each.has_one_choice]
        if "field" not in quality and len(judged) == 1:
            quality = quality | {"field": judged[0].name}
        elif "field" not in quality and questions:
            raise ValueError(
                f'it judges one question. Name it on the line after [quality]: field = "{judged[0].name}"'
                if judged
                else "it needs a question of kind single, scale or comparison. Add one, or remove [quality]"
            )
        named = [each for each in judged if each.name == quality.get("field")]
        return {"classes": named[0].options} | quality if named else quality

    @field_validator("estimate", mode="before")
    @classmethod
    def _about_a_question(cls, estimate: Any, info: ValidationInfo) -> Any:
        if not isinstance(estimate, dict):
            return estimate
        if "question" not in info.data:
            return None
        return with_question(estimate, info.data["question"])

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [work.name for work in self.work]
        if not 1 <= len(names) <= 20:
            raise ValueError("work: give from 1 to 20 kinds of work")
        if len(names) > 1 and (None in names or len(set(names)) < len(names)):
            raise ValueError("work.name: give each kind of work a name of its own")
        titles = [work.title for work in self.work if work.title]
        if len(set(titles)) < len(titles):
            raise ValueError(
                "work.title: workers must be able to tell the kinds apart. Give each its own title"
            )
        if len(names) > 1 and self.goal.deadline is None:
            raise ValueError("goal: several kinds of work share a deadline. Give one, or use a file for each")
        if self.quality and len(names) > 1:
            raise ValueError("quality: it judges one kind of work. Use a file for each")
        if self.quality and self.work[0].answers_per_item > 1:
            raise ValueError(
                "work.answers_per_item: [quality] replaces it. Remove it, and set quality.max_answers"
            )
        if not (self.pricing.reward or self.pricing.hourly) and not all(work.pricing for work in self.work):
            raise ValueError(
                'pricing.reward: it is missing. Add reward = { min = "0.05", max = "0.50" }, '
                'or pay by time with hourly = { min = "12.00", max = "18.00" }'
            )
        if self.goal.budget is not None and self.goal.budget > self.limits.max_spend:
            raise ValueError("goal.budget: it is above limits.max_spend. Lower the one or raise the other")
        if any(work.is_survey for work in self.work):
            self._check_survey()
        self._check_questions()
        if self.estimate:
            self._check_estimate(self.estimate)
        return self

    def _check_estimate(self, estimate: Estimate) -> None:
        if self.quality:
            raise ValueError(
                "estimate: it buys one answer each for a sample of the items, and [quality] buys a sure "
                "label for every item. Remove one of them. `finishthem results` gives intervals with either"
            )
        if len(self.work) > 1:
            raise ValueError("estimate: it measures one kind of work. Use a file for each")
        if self.survey:
            raise ValueError("estimate: a survey's answers stay at its url, so none can be read. Remove it")
        if self.work[0].answers_per_item > 1:
            raise ValueError(
                "work.answers_per_item: [estimate] buys one answer an item, which narrows an interval "
                "fastest. Remove it"
            )

    def _check_questions(self) -> None:
        names = [question.name for question in self.question]
        if len(set(names)) < len(names):
            raise ValueError("question.name: give each question a name of its own")
        if names and all(work.template or work.is_survey for work in self.work):
            raise ValueError(
                "question: they take the place of work.template or work.url. Remove one or the other"
            )
        for work in self.work:
            if work.items is not None and not names and not (work.template or "").strip():
                raise ValueError(
                    f"{self.key_of(work, 'template')}: workers need a template or a question. "
                    'Add template = "task.html", or a [[question]] with a name, text, choices and show'
                )
        if names and not any(question.show for question in self.question):
            raise ValueError('question.show: name the columns that people see, like show = ["text"]')

    def _check_survey(self) -> None:
        work, way = self.work[0], self.marketplace.SURVEYS
        if way is None:
            raise ValueError(
                f"work.url: {self.marketplace.kind} cannot hold each person to one turn at a survey while "
                'its price changes. Use kind = "prolific" or "mturk" under [marketplace], or give items '
                "and a template"
            )
        if len(self.work) > 1:
            raise ValueError("work.url: a survey is a campaign of its own. Use a file for each kind of work")
        if self.quality:
            raise ValueError("quality: a survey's answers stay at its url, so none can be judged. Remove it")
        for key in ("public_url", "returned_work", "max_submissions_per_participant"):
            if getattr(self.marketplace, key, None):
                raise ValueError(
                    f"marketplace.{key}: it is for items and a template, not a survey. Remove it"
                )
        if work.answers_per_item not in (1, work.participants if way == "assignments" else 1):
            raise ValueError("work.answers_per_item: each person takes a survey once. Remove it")

    @property
    def judging(self) -> Quality | Estimate | None:
        """The section that decides, as the answers come in, how many more to buy."""
        return self.quality or self.estimate

    @property
    def survey(self) -> Work | None:
        return self.work[0] if self.work[0].is_survey else None

    @property
    def completion_code(self) -> str:
        """A survey's. It must be known before anything is stored, so by default it follows from the file."""
        work = self.work[0]
        digest = hashlib.sha256(f"{self.name} {work.url}".encode()).hexdigest()
        return work.completion_code or f"C{digest[:7].upper()}"

    def levers_of(self, work: Work) -> Levers:
        shared = self.pricing
        levers = work.pricing or Levers.model_construct(
            reward=shared.reward or (), bonus=shared.bonus, bundle=shared.bundle
        )
        if self.estimate and len(levers.bundle) > 1:
            # A solver only counts answers, and those from one person are worth less than those from many.
            return levers.model_copy(update={"bundle": (bundle_for_margin(work, levers.bundle),)})
        return levers

    def margin_rule(self, items: int) -> MarginRule:
        """How `[estimate]` buys from a batch of so many items."""
        estimate, bundle = self.estimate, max(self.levers_of(self.work[0]).bundle)
        assert estimate
        return MarginRule(
            estimate.margin,
            items,
            bundle,
            per_rater=bundle * (self.limits.max_tasks_per_worker or 1),
            span=estimate.span,
            is_share=estimate.kind == "share",
            guessed=estimate.guess is not None,
        )

    def sides_of(self, field: str | None, classes: Sequence[str]) -> list[str]:
        """The choices that can win: a comparison's two columns, or else those that do not name a tie."""
        compared = [
            each.options[:2] for each in self.question if each.name == field and each.kind == "comparison"
        ]
        return list(compared[0]) if compared else [name for name in classes if name.casefold() not in _TIES]

    def setting_of(self, work: Work, guide: Guide) -> Setting:
        if work.is_survey:
            return Setting(unit=self.marketplace.UNIT)
        place = self.marketplace
        return Setting(guide, work.title or "Task", place.UNIT, place.SERVES_PAGES, framed=not work.template)

    def market_of(self, work: Work) -> MarketSettings:
        return work.market or self.market

    def key_of(self, work: Work, key: str) -> str:
        """Where a key of `[work]`, or of the pricing or market that applies to it, stands in the file."""
        section = key.partition(".")[0]
        if self.pricing.hourly and section == "pricing":
            return key.replace("reward", "hourly")
        if section in ("pricing", "market") and getattr(work, section) is None:
            return key
        return f"work.{key}" if len(self.work) == 1 else f"work[{work.name}].{key}"

    def needs_distinct_workers(self, work: Work) -> bool:
        """Whether an item can be asked about again after it has been answered."""
        return work.answers_per_item > 1 or self.quality is not None or work.review == "manual"

    @property
    def is_reviewed(self) -> bool:
        """Whether any work can wait for a person, as a survey's does when its code is wrong."""
        return any(work.review == "manual" or work.is_survey for work in self.work)

    def money(self, cents: float) -> str:
        return format_money(cents, self.marketplace.currency)

    @property
    def bars_workers(self) -> bool:
        """Whether `Marketplace.bar` may be called."""
        return self.survey is None

    @property
    def cap_cents(self) -> int:
        return self.limits.max_spend if self.goal.budget is None else self.goal.budget

    @property
    def hurries_in_margin(self) -> bool:
        """Other goals plan on leaving some work, and the baselines are run as published."""
        by_confidence = self.goal.penalty is None and self.goal.max_unfinished is None
        return by_confidence and self.pricing.policy in ("adaptive", "paper")

    @property
    def poll(self) -> timedelta:
        # A survey runs for days, and its places stay open between polls.
        longest = timedelta(minutes=10 if self.survey else 2)
        return self.marketplace.poll or min(self.goal.interval / 5, longest)
