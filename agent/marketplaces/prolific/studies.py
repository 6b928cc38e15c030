"""Creates, opens, pauses and stops studies, so that each offer has as many open places as free slots.

A study's places never go down, so one with too many is stopped and replaced. Every call that could open a
place is recorded first. If no reply comes, the place counts as open until the call can no longer arrive.
"""

import secrets
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import chain, islice
from typing import Literal

from agent.marketplaces.interface import (
    Busy,
    ListingThrottled,
    MarketplaceError,
    OutOfFunds,
    Overdue,
    Refused,
)
from agent.marketplaces.prolific import blocklist
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.api import Throttled, Unreached
from agent.marketplaces.prolific.capacity import Capacity
from agent.marketplaces.prolific.listings import study_fields
from agent.marketplaces.prolific.schemas import Page, StudyState
from agent.marketplaces.prolific.statuses import (
    ACTIVE,
    AWAITING_REVIEW,
    COMPLETED,
    DRAFT,
    NOT_RECRUITING,
    PAUSED,
    UNSENT,
)
from agent.marketplaces.prolific.sync import sync_study
from storage.prolific.queries import ProlificStore
from storage.prolific.tables import Study

_SEND_WITHIN = timedelta(minutes=1)
# Prolific gives no bound on how late a call that timed out can take effect.
_LATEST_EFFECT = timedelta(minutes=10)
_PAGES_SEARCHED = 3

Action = Literal["CREATE", "FIND", "PUBLISH", "START", "RAISE", "PAUSE", "STOP", "DELETE"]
_OPENING = ("PUBLISH", "START", "RAISE")
_ENDS: dict[str, Action] = {DRAFT: "DELETE", ACTIVE: "STOP", PAUSED: "STOP"}


@dataclass(frozen=True)
class _Step:
    action: Action
    study: Study
    places: int = 0


@dataclass(frozen=True)
class _Claim:
    """What to restore once an opening call is known to be over."""

    send_by: datetime
    in_doubt_until: datetime | None
    max_places: int
    may_recruit: bool


class StudyManager:
    """Each step follows from the database alone, so one that a frozen process takes late is still right."""

    def __init__(self, account: Account) -> None:
        self._account, self._api = account, account.api
        self._oversized: set[int] = set()
        """Studies that the last turn found with more places than work. Losing this costs one poll."""

    def sync_places(self, offer: str | None = None, *, opening: bool, patient: bool = False) -> None:
        """For one offer or for all. Places are closed first. Unless `opening`, that is all.

        If `patient`, the loop gets a turn to post more work before a study is replaced for lack of it.
        """
        seen, self._oversized = self._oversized, set() if opening else self._oversized
        if offer:
            seen = set()

        def may_replace(study: Study) -> bool:
            if patient and study.id not in seen:
                self._oversized.add(study.id)
                return False
            return True

        try:
            self._sync_places(offer, opening, may_replace)
        except OutOfFunds:
            if not self._retire_idle():
                raise
            self._sync_places(None, False, may_replace)
            self._sync_places(offer, opening, may_replace)

    def pause_all(self) -> None:
        with self._account.store(writing=False) as store:
            recruiting = [study for study in store.studies() if study.may_recruit]
        for study in recruiting:
            self.pause(study)

    def pause(self, study: Study) -> None:
        self._close(_Step("PAUSE", study))

    def _sync_places(self, offer: str | None, opening: bool, may_replace: Callable[[Study], bool]) -> None:
        blocklist_is_current = False
        tried: set[tuple[Action, int]] = set()
        replaced: set[str] = set()
        while True:
            with self._account.store() as store:
                capacity = Capacity(store, self._account.now())
                offers = [offer] if offer else capacity.offers()
                steps = chain(
                    (
                        step
                        for each in offers
                        for step in _closing(capacity, each, may_replace if opening else None)
                    ),
                    (
                        step
                        for each in offers
                        if opening and self._may_open(capacity, each)
                        for step in _opening(self._account, store, capacity, each, replaced)
                    ),
                )
                step = next((step for step in steps if (step.action, step.study.id) not in tried), None)
                if step is None:
                    return
                opens = step.action in _OPENING
                claim = self._claim(step) if opens and blocklist_is_current else None
            if opens and not blocklist_is_current:
                # Nobody may take a new place who could not do the work behind it.
                blocklist.update(self._account)
                blocklist_is_current = True
                continue
            tried.add((step.action, step.study.id))
            if claim:
                self._open(step, claim)
            elif step.action in ("CREATE", "FIND"):
                self._create(step)
                tried.add(("FIND", step.study.id))
            else:
                self._close(step)
                blocklist_is_current = False

    def _may_open(self, capacity: Capacity, offer: str) -> bool:
        if capacity.paused_on_site:
            return False
        # A survey's other studies must have closed, and shown who is in them, or someone could take two.
        others = [study for study in capacity.studies if study is not _present(capacity, offer)]
        unsettled = any(study.may_recruit or capacity.unlisted(study) for study in others)
        return not (self._account.settings.survey and unsettled)

    def _retire_idle(self) -> bool:
        """A paused study keeps the money for its unfilled places locked."""
        with self._account.store() as store:
            capacity = Capacity(store, self._account.now())
            idle = [
                study
                for study in capacity.studies
                if study.status == PAUSED and not study.retired and not capacity.is_wanted(study.offer)
            ]
            for study in idle:
                study.retired = True
        return bool(idle)

    def _create(self, step: _Step) -> None:
        """A draft costs nothing, and only the one whose id is stored first is ever published."""
        account, made = self._account, None
        if step.action == "FIND":
            path = f"projects/{account.project_id}/studies/"
            pages = islice(self._api.pages(Page[StudyState], path, ordering="-date_created"), _PAGES_SEARCHED)
            made = next((row for page in pages for row in page if row.internal_name == step.study.name), None)
        if made is None:
            group_id = blocklist.group_id(account)
            with account.store(writing=False) as store:
                fields = study_fields(
                    step.study, account.settings, store.campaign.key, group_id, store.campaign.url
                )
            made = self._api.call(StudyState, "POST", "studies/", fields)
        with account.store() as store:
            if (study := store.study(step.study.id)).external_id is None:
                study.external_id, study.status, study.ended = made.id, made.status, False
                study.places = study.max_places = made.total_available_places

    def _claim(self, step: _Step) -> _Claim:
        study, send_by = step.study, self._account.now() + _SEND_WITHIN
        claim = _Claim(send_by, study.in_doubt_until, study.max_places, study.may_recruit)
        study.in_doubt_until = max(send_by + _LATEST_EFFECT, study.in_doubt_until or send_by)
        study.max_places = max(study.max_places, step.places)
        study.may_recruit, study.version = True, study.version + 1
        return claim

    def _open(self, step: _Step, claim: _Claim) -> None:
        path = f"studies/{step.study.external_id}/"
        try:
            if step.action == "RAISE":
                total = {"total_available_places": step.places}
                state = self._api.call(StudyState, "PATCH", path, total, claim.send_by)
            else:
                action = {"action": step.action}
                state = self._api.call(StudyState, "POST", f"{path}transition/", action, claim.send_by)
        except (Refused, Overdue, Unreached) as error:
            self._conclude(step, claim, None)
            if isinstance(error, Throttled) and step.action == "PUBLISH":
                raise ListingThrottled("Prolific is throttling new studies.") from None
            if not isinstance(error, Refused) or isinstance(error, Busy | OutOfFunds):
                raise
            self._recover(step, error)
        else:
            if state.status == PAUSED != step.study.status:
                # Someone has paused it since the last look. Only a look can tell who.
                self._conclude(step, claim, state.model_copy(update={"status": step.study.status}))
                sync_study(self._account, step.study.id)
            else:
                self._conclude(step, claim, state)

    def _conclude(self, step: _Step, claim: _Claim, state: StudyState | None) -> None:
        with self._account.store() as store:
            if (study := store.study(step.study.id)).version != step.study.version:
                return
            # A look that began while the call was on its way must not be believed either.
            study.in_doubt_until, study.version = claim.in_doubt_until, study.version + 1
            if state is None:
                study.max_places = max(claim.max_places, study.places)
                study.may_recruit = claim.may_recruit or study.status not in NOT_RECRUITING
            else:
                study.status, study.places = state.status, state.total_available_places

    def _recover(self, step: _Step, refusal: Refused) -> None:
        """The study may have moved on since it was last seen. If it has not, another must take its place."""
        sync_study(self._account, step.study.id)
        with self._account.store() as store:
            study = store.study(step.study.id)
            if (study.status, study.places) == (step.study.status, step.study.places):
                if study.status == DRAFT:
                    raise refusal
                study.retired = True

    def _close(self, step: _Step) -> None:
        path, refusal, send_by = f"studies/{step.study.external_id}/", None, None
        if step.action == "PAUSE":
            # A pause that is there already is not ours.
            with suppress(MarketplaceError):
                sync_study(self._account, step.study.id)
            with self._account.store() as store:
                study, send_by = store.study(step.study.id), self._account.now() + _SEND_WITHIN
                if study.status in NOT_RECRUITING and not study.may_recruit:
                    return
                earlier, study.pausing_until = study.pausing_until, send_by + _LATEST_EFFECT
        try:
            if step.action == "DELETE":
                self._api.send("DELETE", path)
            else:
                self._api.send("POST", f"{path}transition/", {"action": step.action}, send_by)
        except Busy:
            raise
        except Refused as error:
            # It may have filled, or been closed by an earlier try.
            refusal = error
        sync_study(self._account, step.study.id)
        if send_by:
            with self._account.store() as store:
                study = store.study(step.study.id)
                if study.status != ACTIVE and study.pausing_until == send_by + _LATEST_EFFECT:
                    study.pausing_until = earlier
        if refusal:
            with self._account.store(writing=False) as store:
                if store.study(step.study.id).status == ACTIVE == step.study.status:
                    raise refusal


def _present(capacity: Capacity, offer: str) -> Study | None:
    return next((study for study in capacity.studies_of(offer) if not study.retired), None)


def _closing(capacity: Capacity, offer: str, may_replace: Callable[[Study], bool] | None) -> Iterator[_Step]:
    if study := _present(capacity, offer):
        wanted = capacity.places_wanted(offer)
        too_many = study.max_places - capacity.taken(study) > wanted
        stopped_by_hand = study.status == COMPLETED and study.places > capacity.taken(study)
        if study.paused_on_site:
            study.retired = capacity.is_ending
        elif (
            may_replace
            and wanted > 0
            and (stopped_by_hand or (too_many and (study.status in (UNSENT, DRAFT) or may_replace(study))))
        ):
            study.retired = True
        # A study with no open place would still refill one that is given back.
        elif study.status == ACTIVE and (too_many or not capacity.is_wanted(offer)):
            yield _Step("PAUSE", study)
    for study in capacity.studies_of(offer):
        if study.retired and study.status in _ENDS and (capacity.is_ending or not study.paused_on_site):
            yield _Step(_ENDS[study.status], study)


def _opening(
    account: Account, store: ProlificStore, capacity: Capacity, offer: str, replaced: set[str]
) -> Iterator[_Step]:
    if (wanted := capacity.places_wanted(offer)) <= 0:
        return
    study = _present(capacity, offer)
    if study is None:
        # One a turn, whatever Prolific goes on to refuse.
        if offer not in replaced:
            replaced.add(offer)
            yield _Step("CREATE", store.add(_new_study(account, store, offer, wanted)))
    elif study.status == UNSENT:
        yield _Step("FIND", study)
    elif study.status not in (ACTIVE, *NOT_RECRUITING):
        return  # It is being published, and is left alone until it has been.
    elif study.max_places - capacity.taken(study) > wanted:
        return  # It waits for more work, or to be replaced.
    elif study.places < (total := capacity.taken(study) + wanted):
        yield _Step("RAISE", study, total)
    elif study.status == DRAFT:
        yield _Step("PUBLISH", study)
    elif study.status in (PAUSED, AWAITING_REVIEW):
        yield _Step("START", study)


def _new_study(account: Account, store: ProlificStore, offer: str, places: int) -> Study:
    settings = account.settings
    return Study(
        name=f"{store.campaign.name} {store.campaign.key}-s{len(store.studies(ended_too=True)) + 1}",
        offer=offer,
        listing=store.listing(offer),
        completion_code=settings.completion_code if settings.survey else secrets.token_hex(4).upper(),
        status=UNSENT,
        places=places,
        max_places=places,
    )
