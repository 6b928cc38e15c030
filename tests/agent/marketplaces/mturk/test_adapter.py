import threading
from datetime import timedelta

import pytest
from botocore.exceptions import EndpointConnectionError

from agent.campaign.marketplaces.mturk import HOSTS
from agent.campaign.sections.qualifications import Qualifications
from agent.clock import ManualClock
from agent.marketplaces.mturk import connect
from agent.marketplaces.mturk.api import make_client
from agent.marketplaces.mturk.question_xml import answer_fields
from agent.marketplaces.mturk.rules import MTurkRules
from agent.marketplaces.rate_limit import RateLimiter, overlapped
from tests.support.files import write_campaign
from tests.support.world import START


@pytest.mark.parametrize(
    ("reward", "fee"), [(0, 1), (1, 1), (7, 1), (8, 2), (12, 2), (13, 3), (17, 3), (100, 20)]
)
def test_fees_are_those_of_the_pricing_page(reward, fee):
    assert MTurkRules(Qualifications()).fees(reward, 0, 9).reward_cents == fee


def test_surcharges_apply_to_the_reward_alone_and_the_cap_takes_the_dearer_rounding():
    fees = MTurkRules(Qualifications(masters=True)).fees(100, 10, 10)
    assert (fees.reward_cents, fees.bonus_cents) == (45, 2)
    # 40% of 8 cents is 3.2, and twice 20% is 2 and 2.
    fees = MTurkRules(Qualifications()).fees(8, 0, 10)
    assert (fees.reward_cents, fees.max_cost_cents) == (3, 4)


def test_answers_that_an_xml_parser_would_refuse_are_read():
    answers = [
        ("a", "&#55357;&#56832; &#1; &lt;/Answer&gt; &amp;amp; &#55357;"),
        ("b", "1"),
        ("b", "<![CDATA[<2>&amp;]]>"),
    ]
    body = "".join(
        f"<Answer><QuestionIdentifier>{n}</QuestionIdentifier><FreeText>{v}</FreeText></Answer>"
        for n, v in answers
    )
    empty = "<Answer><QuestionIdentifier>c</QuestionIdentifier><FreeText/></Answer>"
    assert answer_fields(f"<QuestionFormAnswers>{body}{empty}</QuestionFormAnswers>") == {
        "a": ["😀 \x01 </Answer> &amp; \ufffd"],
        "b": ["1", "<2>&amp;"],
        "c": [""],
    }


@pytest.fixture
def aws_is_gone(monkeypatch):
    """Calls fail inside botocore, as they would with no such host. Nothing is sent."""
    asked = []

    def client(url):
        def fail(request, **_):
            asked.append(request.url)
            raise EndpointConnectionError(endpoint_url=request.url)

        made = make_client(url)
        made.meta.events.register("before-send.mturk", fail)
        return made

    monkeypatch.setattr(connect, "_client", client)
    return asked


@pytest.mark.parametrize("endpoint", ["live", "sandbox"])
def test_an_aws_host_that_does_not_answer_is_explained(cli, tmp_path, aws_is_gone, endpoint):
    result = cli("run", write_campaign(tmp_path, marketplace={"endpoint": endpoint}), "--live")
    assert (result.code, aws_is_gone) == (1, [f"{HOSTS[endpoint]}/"])
    assert all(words in result.err for words in ("2026-09-30", "Prolific", "Turkle", "finishthem sandbox"))
    assert cli("status", "--json").json == []


@pytest.mark.parametrize("endpoint", ["live", HOSTS["live"], "https://turk.invalid"])
def test_real_money_needs_the_flag(cli, tmp_path, aws_is_gone, endpoint):
    result = cli("run", write_campaign(tmp_path, marketplace={"endpoint": endpoint}))
    assert (result.code, aws_is_gone) == (2, [])
    assert "Add --live" in result.err


def test_a_dry_run_of_a_live_campaign_sends_and_stores_nothing(cli, tmp_path, aws_is_gone):
    file = write_campaign(
        tmp_path,
        items=20,
        marketplace={"endpoint": "live"},
        pricing={"reward": {"min": "0.01", "max": "0.60"}, "bonus": "0.02"},
    )
    result = cli("run", file, "--dry-run")
    actions = [line.split()[1] for line in result.out.splitlines() if line.startswith("+")]
    assert (
        actions.count("pay"),
        actions.count("post") - actions.count("withdraw") <= 20,
        "withdraw" in actions,
    ) == (40, True, True)
    assert aws_is_gone == [] and not list(tmp_path.glob("*.db*"))


def test_calls_are_spaced_to_the_rate():
    clock, limiter = ManualClock(START), RateLimiter(4)
    for _ in range(9):
        limiter.wait(clock)
    assert clock.now() - START == timedelta(seconds=2)


def test_overlapped_calls_are_in_flight_together_and_keep_their_order():
    together = threading.Barrier(3, timeout=30)

    def call(number):
        together.wait()
        return -number

    assert list(overlapped(call, range(6), concurrency=3)) == [0, -1, -2, -3, -4, -5]


def test_a_campaign_runs_whole_with_calls_overlapped(make_world):
    world = make_world(items=12, market={"arrivals": 10**7})
    world.marketplace._api.concurrency = 4
    world.tick()
    world.edit(pricing={"reward": "0.30"})
    world.tick()
    assert world.finish()["spent_cents"] == 12 * 36
