import pytest

from agent.dashboard.auth import TOKEN_VARIABLE, Access
from tests.agent.dashboard.kit import ONE_PRICE

NASTY = "</title></td><img src=x onerror=alert(1)>`\"'&amp;" + "W" * 200
TOKEN = "a-made-up-token-for-tests"

# Every label of every chart must lie within its card, and none may lie on another.
MISPLACED = """() => [...document.querySelectorAll("section")].flatMap(card => {
  const edge = card.getBoundingClientRect();
  const labels = [...card.querySelectorAll("text")].map(t => [t.textContent, t.getBoundingClientRect()]);
  return labels.filter(([, a], n) => a.left < edge.left || a.right > edge.right || labels.slice(0, n).some(
    ([, b]) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom
  )).map(([text]) => text);
})"""


@pytest.fixture
def page(browser):
    context = browser.new_context(http_credentials={"username": "me", "password": TOKEN})
    page = context.new_page()
    page.set_default_timeout(30_000)
    page.requested, page.complaints = [], []
    page.on("request", lambda request: page.requested.append(request.url))
    page.on("console", lambda message: page.complaints.append(message.text))
    page.on("pageerror", lambda error: page.complaints.append(str(error)))
    yield page
    context.close()


@pytest.fixture
def world(sqlite_world):
    world = sqlite_world(name="a-long-name-" + "w" * 50, **ONE_PRICE)
    world.tick()
    submit = world.accept(worker="A1")
    world.wait(minutes=2)
    submit()
    world.run(minutes=1)
    with world.database.transaction(world.id) as uow:
        uow.assignments()[0].worker = NASTY
        uow.raise_alert("payments", NASTY, world.clock.now())
    return world


@pytest.mark.slow
def test_the_page_keeps_itself_up_to_date_and_says_when_it_cannot(world, serve, page):
    url = serve(Access.of("127.0.0.1", {TOKEN_VARIABLE: TOKEN}))
    page.clock.install()
    page.goto(url)
    page.get_by_role("link", name="a-long-name").click()
    page.get_by_text("The lowest paid").click()
    assert page.locator(".value").first.inner_text() == "1"

    def refresh_until(selector):
        for _ in range(300):
            page.clock.fast_forward(3000)
            page.wait_for_timeout(100)
            if page.locator(selector).first.is_visible():
                return
        pytest.fail(f"{selector} never appeared")

    world.accept()()
    world.run(minutes=1)
    refresh_until(".value:text-is('2')")
    assert page.locator("#wages-0 td").first.is_visible()
    assert page.evaluate("document.activeElement.textContent") == "The lowest paid"
    assert not page.complaints and all(each.startswith(url) for each in page.requested)

    page.route("**/*", lambda route: route.abort())
    refresh_until("#offline")
    page.unroute("**/*")
    refresh_until("body:has(#offline[hidden])")


def test_a_report_stands_alone_keeps_text_as_text_and_fits_a_phone_and_a_desk(world, cli, tmp_path, page):
    assert cli("report", world.settings.name, "--output", "out.html").code == 0
    page.goto((tmp_path / "out.html").as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.locator(".attention p").first.text_content() == NASTY
    assert page.locator("#wages-0 td").first.text_content() == NASTY
    assert page.locator("img, a").count() == 0

    inks = []
    for width, scheme in [(320, "dark"), (1280, "light")]:
        page.set_viewport_size({"width": width, "height": 700})
        page.emulate_media(color_scheme=scheme)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(MISPLACED) == []
        inks.append(page.evaluate("getComputedStyle(document.body).color"))
    assert inks == ["rgb(231, 234, 239)", "rgb(26, 32, 41)"]

    page.locator("#progress .reading").last.hover()
    assert "1 of 10 items done" in page.locator("#progress output").inner_text()
    assert len(page.requested) == 1 and not page.complaints
