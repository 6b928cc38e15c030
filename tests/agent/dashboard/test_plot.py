from itertools import count
from xml.etree import ElementTree

import pytest

from agent.campaign.load import load_campaign
from agent.dashboard.trade_offs import explore, plot_page
from agent.planning.planner import make_plan
from tests.agent.dashboard.kit import NO_DEADLINE, words
from tests.support.files import write_campaign
from tests.support.world import START


def test_each_point_is_what_plan_says_for_that_goal(cli, tmp_path):
    sections = {"items": 30, "pricing": {"reward": ["0.10", "0.20", "0.30"]}, "limits": {"max_spend": "8.00"}}
    result = cli("plan", write_campaign(tmp_path, **sections), "--plot", "plot.html", "--json")
    page = (tmp_path / "plot.html").read_text()
    deadlines, levels = words(page, "deadline"), words(page, "confidence")
    assert f"6h ${result.json['expected_cost_cents'] / 100:.2f} " in deadlines

    def cost(**goal):
        file = write_campaign(tmp_path, **sections | {"limits": {}}, goal=goal)
        return f"${cli('plan', file, '--json').json['expected_cost_cents'] / 100:.2f}"

    assert f" 12h {cost(deadline='12h')} " in deadlines
    assert f" 3h {cost(deadline='3h')}, over the cap " in deadlines
    assert f" 90% {cost(confidence=0.9)} " in levels
    assert "1h 30m Out of reach. goal.deadline: 30 answers cannot be had" in deadlines
    assert 'class="dot cross"' in page


@pytest.mark.parametrize(
    "goal",
    [NO_DEADLINE | {"budget": "2.00"}, {"confidence": None, "penalty": "1.00"}],
    ids=["budget", "penalty"],
)
def test_other_goals_are_drawn_too_and_an_svg_stands_alone(cli, tmp_path, goal):
    assert cli("plan", write_campaign(tmp_path, goal=goal), "--plot", "plot.SVG").code == 0
    drawing = ElementTree.parse(tmp_path / "plot.SVG").getroot()
    assert drawing.tag == "{http://www.w3.org/2000/svg}svg"
    assert {"Cost against deadline", "Cost against confidence", "Your plan"} <= set(drawing.itertext())
    assert sum(each.get("class") == "dot actual" for each in drawing.iter()) == 14


def test_it_stops_when_time_runs_out_and_says_what_is_missing(tmp_path):
    campaign, shares = load_campaign(write_campaign(tmp_path)), []
    own = make_plan(campaign, START).summary()
    found = explore(campaign, own, START, seconds=40, progress=shares.append, clock=count().__next__)
    done = [trial.x / 3600 for trial in found.by_deadline if trial.plan]
    assert {3, 6} <= set(done) and len(done) < 5 and not found.complete
    assert shares == sorted(shares) and shares[-1] == 1
    assert "7h 30m Not worked out in the time allowed" in words(plot_page(found, svg=False))


@pytest.mark.parametrize(("output", "fix"), [("plot.png", "must end in"), ("task.html", "is not a report")])
def test_a_bad_file_name_is_refused_before_any_planning(cli, tmp_path, output, fix):
    result = cli("plan", write_campaign(tmp_path), "--plot", output)
    assert (result.code, result.out) == (2, "") and fix in result.err


def test_a_file_with_a_priority_is_drawn_against_the_priorities(cli, tmp_path):
    file = write_campaign(tmp_path, items=30, goal={"confidence": None, "priority": "balanced"})
    found = cli("plan", file, "--plot", "plot.html", "--json").json
    drawn = words((tmp_path / "plot.html").read_text(), "priority")
    assert len(found["priorities"]) == 3
    for each in found["priorities"]:
        assert f" {each['name']} ${each['expected_cost_cents'] / 100:.2f} " in drawn
