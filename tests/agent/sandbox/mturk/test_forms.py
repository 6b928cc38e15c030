import json
from random import Random

from agent.sandbox.crowd.form_filling import fill_in
from agent.sandbox.mturk.crowd import PAPER, Crowd
from agent.task_pages.bundle import script_json
from policies.market import Arrivals, Market, MeasuredTake
from tests.agent.sandbox.mturk.kit import external_question, html_question


def fillings(markup):
    return [fill_in(markup, Random(seed)) for seed in range(60)]


def test_hidden_and_prefilled_values_go_back_exactly():
    markup = """
        <input type="hidden" name="id" value="AT&amp;T &quot;&#128512;&quot; ">
        <input type="hidden" name="none"><input name="text" value="kept">
        <textarea name="note">\na &lt;b&gt; <i>c</i></textarea>
        <select name="pick"><option>a<option selected>b</select>
        <input type="radio" name="r" value="1"><input type="radio" name="r" value="2" checked>
        <input name="off" disabled><input type="submit" name="go"><input value="nameless">
        <script>document.write('<input name="scripted">')</script><!-- <input name="comment"> -->"""
    expected = {
        "id": 'AT&T "\U0001f600" ',
        "none": "",
        "text": "kept",
        "note": "a <b> <i>c</i>",
        "pick": "b",
        "r": "2",
    }
    assert {tuple(fields) for fields in fillings(markup)} == {tuple(expected.items())}


def test_choices_cover_what_the_form_allows_and_nothing_else():
    markup = """
        <input type="radio" name="same" value="yes"><input type="RADIO" name="same" value="no">
        <select name="size"><option value="" selected>Choose</option><option> Very  big </option>
          <option value="s">Small</option><option disabled>Gone</option></select>
        <input type="checkbox" name="tag" value="a"><input type="checkbox" name="tag" value="b">
        <input type="checkbox" name="agree" required><input type="checkbox" name="flag">
        <input type="number" name="stars" min="1" max="2" step="0.5">
        <textarea name="why" maxlength="4"></textarea>"""

    def seen(name):
        return {"+".join(value for key, value in fields if key == name) for fields in fillings(markup)}

    assert seen("same") == {"yes", "no"}
    assert seen("size") == {"Very big", "s"}
    assert seen("tag") == {"a", "b", "a+b"}
    assert (seen("agree"), seen("flag")) == ({"on"}, {"on", ""})
    assert seen("stars") == {"1", "1.5", "2"}
    assert {len(text) for text in seen("why")} == {4}


def test_a_crowd_form_answers_as_one_json_array():
    markup = """<crowd-form>
        <crowd-classifier name="mood" categories="['Glad', &quot;Can't say&quot;]"></crowd-classifier>
        <crowd-radio-group><crowd-radio-button name="cat" value="cat"></crowd-radio-button>
          <crowd-radio-button name="dog" value="dog"></crowd-radio-button></crowd-radio-group>
        <crowd-slider name="size" min="1" max="5"></crowd-slider>
        <crowd-input name="id" value="7"></crowd-input>
        <crowd-checkbox name="sure" checked></crowd-checkbox></crowd-form>"""
    moods = set()
    for [(name, text)] in fillings(markup):
        [answers] = json.loads(text)
        assert (name, answers["id"], answers["sure"]) == ("taskAnswers", "7", {"on": True})
        assert answers["cat"]["cat"] != answers["dog"]["dog"]
        assert answers["size"] in range(1, 6)
        moods.add(answers["mood"]["label"])
    assert moods == {"Glad", "Can't say"}


def test_the_crowd_answers_each_item_of_a_bundle_under_its_prefix(box):
    ticked = (
        '<input type="checkbox" name="t" value="a" checked><input type="checkbox" name="t" value="b" checked>'
    )
    parts = ['<input type="hidden" name="workerId"><input type="hidden" name="id" value="', f'">{ticked}']
    data = script_json({"parts": parts, "items": [["x"], ["y&amp;z"]]})
    box.post(Question=html_question(f'<script type="application/json" id="ft-bundle">{data}</script>'))
    box.post(Question=external_question("https://example.invalid/task"))
    Crowd(box.emulator, Market(Arrivals((100,)), MeasuredTake({(10, 0, 1): 1})), seed=0, habits=PAPER)
    box.wait(3600)
    bundle, external = (dict(work.fields) for work in box.emulator.submissions)
    assert bundle == {"item1.id": "x", "item1.t": "a|b", "item2.id": "y&z", "item2.t": "a|b"}
    assert external == {"blank": ""}


def test_the_crowd_returns_a_page_that_it_cannot_read(box):
    hit = box.post(Question=html_question('<script type="application/json" id="ft-bundle">{</script>'))
    Crowd(box.emulator, Market(Arrivals((100,)), MeasuredTake({(10, 0, 1): 1})), seed=0, habits=PAPER)
    box.wait(500)
    assert (box.counters(hit), box.emulator.submissions) == ((1, 0, 0), [])
