import pytest

from tests.support.turkle.server import PASSWORD

TEMPLATE = """<form><p>${text}</p><input type="hidden" name="id" value="${id}">
<input name="label" required>
<input type="checkbox" name="tags" value="a" checked><input type="checkbox" name="tags" value="b" checked>
</form>"""


@pytest.mark.slow
def test_a_worker_completes_a_bundle_and_a_single_item(make_world, browser):
    texts = ["crème", "<b>brûlée</b> ${key}", "señor"]
    world = make_world(items=texts, template=TEMPLATE, pricing={"reward": "0.30", "bundle": 2})
    world.tick()
    with browser.new_context(base_url=world.turkle.url) as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto("/login/")
        page.fill("[name=username]", world.turkle.worker("A1").name)
        page.fill("[name=password]", PASSWORD)
        page.press("[name=password]", "Enter")
        task = page.frame_locator("#task_assignment_iframe")
        for items in ([task.frame_locator("iframe").nth(n) for n in (0, 1)], [task]):
            page.locator("tr", has_text="$0.30 a task: Label (2 items)").locator("[type=submit]").click()
            for item in items:
                item.locator("[name=label]").fill(f"{item.locator('p:has(+[name=id])').inner_text()} ✓")
                task.locator("#submitButton:visible").click()
            page.wait_for_url("/")
    world.auditing = False
    world.tick()
    assert (world.status()["state"], world.status()["spent_cents"], errors) == ("finished", 60, [])
    answers = [{key: row[key] for key in row if key.startswith("Answer.")} for row in world.export()[0]]
    assert answers == [
        {"Answer.id": str(n), "Answer.label": f"{text} ✓", "Answer.tags": "a|b"}
        for n, text in enumerate(texts, 1)
    ]
