"""The offers that a campaign may make, and the checks that each can be posted."""

import heapq
from array import array
from collections.abc import Callable
from datetime import timedelta
from itertools import product

from agent.campaign.defaults import reward_for, sitting_size
from agent.campaign.load import Batch, Campaign
from agent.errors import BadInput
from agent.marketplaces.interface import Lever, Rules
from agent.marketplaces.listing import (
    hourly_wage_cents,
    least_reward_cents,
    listing_of,
    time_allowed,
    work_time,
)
from agent.planning.refusals import Changes, Refusal, new_pay
from agent.planning.suggestions import rounded_up
from agent.quality.page_files import check_files
from agent.task_pages.bundle import script_json
from agent.task_pages.page import render_page
from agent.task_pages.template import TemplateError
from agent.units import format_amount, format_duration, pluralise
from policies.market import Market
from policies.offers import Menu, Offer

MAX_COMBINATIONS = 100_000
_VALUE: dict[Lever, Callable[[Offer], int]] = {
    "reward": lambda offer: offer.reward_cents,
    "bonus": lambda offer: offer.bonus_cents,
    "bundle": lambda offer: offer.bundle,
}


def priced(rules: Rules, batch: Batch, reward: int, bonus: int, bundle: int) -> Offer:
    return Offer(reward, bonus, bundle, rules.fees(reward, bonus, batch.work.answers_per_item).max_cost_cents)


def menu_of(campaign: Campaign, batch: Batch, rules: Rules, market: Market) -> Menu:
    """Every combination that pays the wage floor and that someone would take, slowest first."""
    settings, work = campaign.settings, batch.work
    levers = settings.levers_of(work)
    if (size := len(levers.reward) * len(levers.bonus) * len(levers.bundle)) > MAX_COMBINATIONS:
        raise campaign.validation_error(
            settings.key_of(work, "pricing"),
            f"the menu has {size:,} combinations, over the limit of {MAX_COMBINATIONS:,}. "
            "Add a step to a range.",
        )
    bundles = (1,) if work.is_survey else levers.bundle
    offers = [priced(rules, batch, *terms) for terms in product(levers.reward, levers.bonus, bundles)]
    floor = settings.limits.min_hourly_wage
    fair = [offer for offer in offers if hourly_wage_cents(work, offer) >= floor]
    if not fair:
        pay = reward_for(work, min(bundles), floor)
        best = max(hourly_wage_cents(work, offer) for offer in offers)
        raise Refusal(
            campaign,
            settings.key_of(work, "pricing.reward"),
            f"the best offer pays {settings.money(float(best))} an hour, "
            f"under limits.min_hourly_wage of {settings.money(floor)}. "
            f'Allow a reward of "{format_amount(pay - max(levers.bonus))}" or more.',
            _fair_pay(campaign, batch, rules),
        )
    least = {size: rules.min_reward_cents(work_time(work, size)) for size in bundles}
    fair = [offer for offer in fair if offer.reward_cents >= least[offer.bundle]]
    if not fair:
        size = min(bundles)
        raise Refusal(
            campaign,
            settings.key_of(work, "pricing.reward"),
            f"every offer is under the marketplace's pay floor, which is {settings.money(least[size])} for "
            f'{pluralise(size, "item")} here. Allow a reward of "{format_amount(least[size])}" or more.',
            _fair_pay(campaign, batch, rules),
        )
    taken = [offer for offer in fair if market.take.rate(offer) > 0]
    if not taken:
        raise campaign.validation_error(
            settings.key_of(work, "market.take"),
            "no offer on the menu has a take rate above 0. Give a rate for each reward, bonus and bundle.",
        )
    return tuple(
        sorted(taken, key=lambda offer: (market.take.rate(offer), offer.cost_cents / offer.bundle, offer))
    )


def longer_sitting(batch: Batch, bundle: int, rules: Rules) -> int | None:
    """A bundle that the pay floor does not overpay, if it overpays this one. It counts whole minutes."""
    size = sitting_size(batch.work, batch.count)
    short, long = (rules.min_reward_cents(work_time(batch.work, each)) / each for each in (bundle, size))
    return size if size > bundle and short > 1.25 * long and not batch.work.is_survey else None


def _fair_pay(campaign: Campaign, batch: Batch, rules: Rules) -> Changes:
    settings, work = campaign.settings, batch.work
    levers = settings.levers_of(work)
    longer = longer_sitting(batch, max(levers.bundle), rules)
    bundle = longer or (1 if work.is_survey else min(levers.bundle))
    least = least_reward_cents(
        rules, settings.limits.min_hourly_wage, work_time(work, bundle), max(levers.bonus)
    )
    changes = new_pay(settings, work, bundle, least=least)
    return {**changes, settings.key_of(work, "pricing.bundle"): longer} if longer else changes


def held_levers(menu: Menu, rules: Rules) -> list[Lever]:
    """Those that the menu varies and the marketplace cannot."""
    return [
        lever
        for lever, value in _VALUE.items()
        if lever not in rules.levers and len(set(map(value, menu))) > 1
    ]


def menus_within(menu: Menu, rules: Rules) -> list[Menu]:
    """The menu, split so that no part varies a lever that the marketplace cannot."""
    parts: dict[tuple[int, ...], list[Offer]] = {}
    held = held_levers(menu, rules)
    for offer in menu:
        parts.setdefault(tuple(_VALUE[lever](offer) for lever in held), []).append(offer)
    return [tuple(part) for part in parts.values()]


def check_postable(
    campaign: Campaign, batch: Batch, menu: Menu, rules: Rules, horizon: timedelta | None
) -> None:
    """Any HIT that the loop could make must be one that the marketplace takes."""
    settings, work = campaign.settings, batch.work
    bundle = max(offer.bundle for offer in menu)
    if work.time_allowed and work.time_allowed < work_time(work, bundle):
        raise Refusal(
            campaign,
            settings.key_of(work, "time_allowed"),
            f"{format_duration(work.time_allowed)} is less than the "
            f"{format_duration(work_time(work, bundle))} that "
            f"{pluralise(bundle, 'item')} would take. Allow more time, or make the bundles smaller.",
            {settings.key_of(work, "time_allowed"): format_duration(rounded_up(2 * work_time(work, bundle)))},
        )
    if batch.table is None:
        return
    for offer in menu:
        listing = listing_of(
            work, offer, time_allowed(work, offer.bundle, rules, horizon), settings.marketplace.currency
        )
        if problem := rules.listing_problem(listing):
            key, message = problem
            raise campaign.validation_error(
                key if key.startswith("qualifications") else settings.key_of(work, key), message
            )
    wordiest = Offer(max(offer.reward_cents for offer in menu), max(offer.bonus_cents for offer in menu))
    _check_pages(campaign, batch, wordiest, bundle, rules)


def _check_pages(campaign: Campaign, batch: Batch, offer: Offer, bundle: int, rules: Rules) -> None:
    """Reposting can put any items together, so the largest must fit on one page."""
    table, template = batch.table, batch.template
    assert table and template
    alone, bundled = array("q"), array("q")
    for line, cells in zip(table.lines, table.rows, strict=True):
        try:
            values = template.values(cells)
        except TemplateError as error:
            raise BadInput(f"{table.path}, line {line}: {error}") from None
        # A value's own "]]>" grows when the page is wrapped, but only declared HTML or JSON can hold one.
        extra = 12 * sum(value.count("]]>") for value in values)
        alone.append(sum(len(value.encode()) for value in values) + extra)
        bundled.append(len(script_json(values)) + extra if bundle > 1 else 0)

    check_files(campaign, batch, embedded=rules.embeds_page)
    setting = campaign.settings.setting_of(batch.work, batch.guide)

    def excess(positions: list[int]) -> int:
        rows = [table.rows[n] for n in positions]
        page = render_page(template, rows, offer, embedded=rules.embeds_page, setting=setting)
        return rules.excess_bytes(page)

    worst = max(range(len(alone)), key=alone.__getitem__)
    if over := excess([worst]):
        if over > alone[worst]:
            raise campaign.validation_error(
                campaign.settings.key_of(batch.work, "template"),
                f"the page is {over:,} bytes over the marketplace's limit. "
                "Host its scripts and images elsewhere.",
            )
        raise BadInput(
            f"{table.path}, line {table.lines[worst]}: this item's page is {over:,} bytes over the "
            "marketplace's "
            "limit. Shorten its cells, or host the content and link to it."
        )
    largest = heapq.nlargest(bundle, range(len(bundled)), key=bundled.__getitem__)
    if over := excess(largest):
        fits = next(
            size for size in range(len(largest) - 1, 0, -1) if size == 1 or not excess(largest[:size])
        )
        key = campaign.settings.key_of(batch.work, "pricing.bundle")
        raise Refusal(
            campaign,
            key,
            f"the {len(largest)} largest items (the largest is on line {table.lines[largest[0]]} of "
            f"{table.path.name}) would make a page {over:,} bytes over the marketplace's limit. "
            f"Use bundles of at most {fits}.",
            {key: fits},
        )
