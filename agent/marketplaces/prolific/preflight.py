"""Tests all that a run on Prolific needs, and spends nothing."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial

from agent.campaign.marketplaces.prolific import Filter, ProlificSettings
from agent.campaign.settings import Settings
from agent.clock import CorrectedClock, FastClock, SystemClock
from agent.errors import FinishThemError
from agent.marketplaces.connection import Finding
from agent.marketplaces.interface import Listing
from agent.marketplaces.prolific import forecast, trial_drafts
from agent.marketplaces.prolific.account import project_id
from agent.marketplaces.prolific.address import SiteProbe
from agent.marketplaces.prolific.api import Api, make_client
from agent.marketplaces.prolific.listings import BLOCKLIST_FILTER
from agent.marketplaces.prolific.rules import completion_note, config_of, rules_of
from agent.marketplaces.prolific.schemas import Balance, Cost, KnownFilter, Page, Project
from agent.marketplaces.prolific.task_server.app import GREETING
from agent.marketplaces.prolific.task_server.hosting import CannotListen, Unreachable, listening, ping
from agent.marketplaces.rate_limit import shared_limiter
from agent.net.addresses import is_loopback
from agent.net.tunnel import require_ngrok
from agent.units import closest, pluralise

# Prolific publishes no quota. A throttled call is tried again, so this need only be polite.
_CALLS_PER_SECOND = 5.0
# Large enough that rounding cannot hide a wrong rate.
_SAMPLE_CENTS = 10_000

_Result = tuple[bool, str]


def api_for(config: ProlificSettings) -> Api:
    """Checks the token. A sandbox that runs in fast time shares its clock."""
    url = config.url
    rate = config.calls_per_second or (None if is_loopback(url) else _CALLS_PER_SECOND)
    api = Api(make_client(url), CorrectedClock(SystemClock()), shared_limiter(url, rate) if rate else None)
    headers = api.send("GET", "users/me/").headers
    if is_loopback(url):
        with suppress(KeyError, ValueError):
            api.clock = FastClock.from_header(headers[FastClock.HEADER])
    return api


def missing_setting(settings: Settings) -> str | None:
    config = config_of(settings)
    if not config.spends_real_money:
        return None
    if not config.url.startswith("https://"):
        return 'marketplace.endpoint: the token would travel unencrypted. Write "live" or an https URL.'
    if config.project is None:
        return 'marketplace.project: it is missing. Add project = "ID", from its address on Prolific.'
    if survey := settings.survey:
        public = not is_loopback(survey.url or "")
        return (
            None
            if public
            else "work.url: participants cannot reach this machine. Give the survey's public link."
        )
    if not config.tunnel and (not config.task_url.startswith("https://") or is_loopback(config.task_url)):
        return (
            "marketplace.public_url: participants need a public HTTPS address that leads to the task server "
            f'on {config.listen}. Add tunnel = "ngrok", or public_url = "https://tasks.example.org".'
        )
    return None


def currency_problem(config: ProlificSettings, balance: Balance) -> str | None:
    if balance.currency_code == config.currency:
        return None
    return (
        f"marketplace.currency: the workspace pays in {balance.currency_code}, not {config.currency}. "
        f'Write currency = "{balance.currency_code}", and give every amount in that.'
    )


def check(settings: Settings, items: int = 0, listings: Sequence[Listing] = ()) -> Iterator[Finding]:
    config = config_of(settings)
    if config.is_built_in:
        yield Finding("Account", True, "the built-in emulator needs none")
        return
    if problem := missing_setting(settings):
        yield Finding("Settings", False, problem)
        return
    survey = Finding("Survey", True, completion_note(settings)), None
    with nullcontext(survey) if settings.survey else _public_address(config) as (address, url):
        try:
            api = api_for(config)
        except FinishThemError as error:
            yield Finding("Token", False, str(error))
        else:
            yield Finding("Token", True, f"{config.url} takes it")
            for topic, test in [("Balance", _balance), ("Cost", _cost), ("Filters", _filters)]:
                yield _finding(topic, partial(test, api, settings))
            if items:
                yield from forecast.findings(api, settings, items)
            if listings:
                yield from trial_drafts.findings(api, settings, listings, url)
        yield address


def _finding(topic: str, test: Callable[[], _Result]) -> Finding:
    try:
        return Finding(topic, *test())
    except FinishThemError as error:
        return Finding(topic, False, str(error))


def _balance(api: Api, settings: Settings) -> _Result:
    config = config_of(settings)
    project = api.call(Project, "GET", f"projects/{project_id(config)}/")
    balance = api.call(Balance, "GET", f"workspaces/{project.workspace}/balance/")
    if problem := currency_problem(config, balance):
        return False, problem
    cents, cap = balance.available_balance, settings.cap_cents
    short = f", less than max_spend of {settings.money(cap)}. Top it up on Prolific" * (cents < cap)
    return cents > 0, f"{settings.money(cents)} is free in the workspace of {project.title!r}{short}"


def _cost(api: Api, settings: Settings) -> _Result:
    sample = {"reward": _SAMPLE_CENTS, "total_available_places": 1}
    theirs = api.call(Cost, "POST", "study-cost-calculator/", sample).total_cost
    ours = _SAMPLE_CENTS + rules_of(settings).fees(_SAMPLE_CENTS, 0, 1).reward_cents
    said = f"a reward of {settings.money(_SAMPLE_CENTS)} costs {settings.money(theirs)}"
    # The academic fee may be a third, where 33.3% is published.
    if abs(theirs - ours) <= 5:
        return True, f"{said}, as the plan assumes"
    fix = "Set marketplace.fees and marketplace.vat_percent to match the account."
    return False, f"{said}, but the plan and the cap assume {settings.money(ours)}. {fix}"


def _filters(api: Api, settings: Settings) -> _Result:
    config = config_of(settings)
    # The catalogue has the filters on participant groups only when it is given their workspace.
    query = {"workspace_id": api.call(Project, "GET", f"projects/{project_id(config)}/").workspace}
    known = {each.filter_id: each for each in api.call(Page[KnownFilter], "GET", "filters/", query).results}
    wanted, unchecked = [each for group in config.filters for each in group.filters or [group]], []
    for each in [*wanted, Filter(id=BLOCKLIST_FILTER, one_of=("any",))]:
        if (theirs := known.get(each.id)) is None:
            guess = f" Did you mean {near!r}?" if (near := closest(each.id, known)) else ""
            if config.spends_real_money:
                return False, f"marketplace.filters: Prolific has no filter {each.id!r}.{guess}"
            unchecked.append(f" The sandbox's short catalogue cannot check {each.id!r}.{guess}")
        elif theirs.type not in ("select" if each.one_of else "range", None):
            keys = "at_least or at_most" if each.one_of else "one_of"
            return False, f"marketplace.filters: {each.id!r} takes {keys}."
        elif theirs.data_type == "ChoiceID" and (choices := theirs.choices):
            for wrong in (value for value in each.one_of or () if value not in choices):
                ids = {str(text): key for key, text in choices.items()}
                guess = f' For {near!r}, write "{ids[near]}".' if (near := closest(wrong, ids)) else ""
                return (
                    False,
                    f"marketplace.filters: {each.id!r} has no choice with the id {wrong!r}.{guess}",
                )
    if config.blocklist_group and config.spends_real_money:
        api.send("GET", f"participant-groups/{config.blocklist_group}/participants/")
    count = pluralise(len(wanted) - len(unchecked), "filter")
    return True, f"Prolific knows group blocklists, and {count} of the campaign's.{''.join(unchecked)}"


@contextmanager
def _public_address(config: ProlificSettings) -> Iterator[tuple[Finding, str | None]]:
    """The finding and the address, which is served for the length of the block."""
    topic, url = "Public address", None
    with ExitStack() as stack:
        try:
            if config.tunnel:
                require_ngrok()
            try:
                url = SiteProbe(stack.enter_context(listening(config.listen))).url(config)
                found = Finding(topic, True, f"{url} leads to the task server, from this machine at least")
            except CannotListen as busy:
                found = Finding(topic, True, _running_server(config, busy))
        except Unreachable as error:
            fix = f"Check the tunnel or proxy in front of {config.listen}."
            found = Finding(
                topic,
                False,
                f"{error} {fix} If only this machine cannot reach it, set check_address = false.",
            )
        except FinishThemError as error:
            found = Finding(topic, False, str(error))
        if url and not config.check_address:
            found = Finding(topic, True, f"{url} is not checked, as check_address is false")
        yield found, url


def _running_server(config: ProlificSettings, busy: CannotListen) -> str:
    """A running daemon may have the port. Then its server is the one to reach, and it has the tunnel."""
    url = f"http://{config.listen}" if config.tunnel or not config.check_address else config.task_url
    try:
        ping(url, GREETING)
    except Unreachable:
        raise busy from None
    return f"{url} leads to a running task server, from this machine at least"
