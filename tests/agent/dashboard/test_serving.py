import re
import signal
import subprocess

import httpx
import pytest

from agent.dashboard.auth import TOKEN_VARIABLE, Access
from agent.net.serving import listen
from tests.agent.dashboard.kit import ONE_PRICE, words
from tests.support.commands import COMMAND

TOKEN = "a-made-up-token-for-tests"


@pytest.fixture(scope="module")
def client():
    with httpx.Client(trust_env=False, verify=False) as made:
        yield made


def test_it_only_reads_and_only_answers_to_loopback_names(sqlite_world, serve, client):
    sqlite_world(**ONE_PRICE).tick()
    url = serve()
    page = client.get(f"{url}/campaigns/job")
    assert (
        "job running" in words(page.text) and "default-src 'none'" in page.headers["content-security-policy"]
    )
    assert client.get(page.url, headers={"If-None-Match": page.headers["etag"]}).status_code == 304
    assert {client.request(method, page.url).status_code for method in ("POST", "PUT", "DELETE")} == {405}
    assert {client.get(f"{url}/{path}").status_code for path in ("docs", "campaigns/x", "a/b/c")} == {404}
    assert {client.get(f"{url}/?page={page}").status_code for page in ("0", "x", "²", "9" * 5000)} == {200}
    assert "<b>" not in client.get(f"{url}/campaigns/<b>").text

    for host in ["localhost:80", "LOCALHOST", "127.0.0.1", "[::1]:8080"]:
        assert client.get(url, headers={"Host": host}).status_code == 200
    for host in ["example.test", "localhost.example.test", "127.0.0.1.example.test:80", "a@localhost", ""]:
        refused = client.get(url, headers={"Host": host})
        assert refused.status_code == 400 and "job" not in refused.text


def test_with_a_token_every_page_needs_it(sqlite_world, serve, client):
    sqlite_world(**ONE_PRICE)
    url = serve(Access.of("dashboard.test", {TOKEN_VARIABLE: TOKEN}))
    wrong = [
        "",
        "Bearer",
        f"Bearer {TOKEN}x",
        "Basic !!!",
        f"Basic {TOKEN}",
        f"Other {TOKEN}",
        b"Bearer \xff",
    ]
    for header in wrong:
        for path in ("/", "/campaigns/job", f"/missing?token={TOKEN}"):
            refused = client.get(url + path, headers={"Authorization": header})
            assert refused.status_code == 401 and "job" not in refused.text and TOKEN not in refused.text
    assert client.get(url, headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 200
    page = client.get(f"{url}/campaigns/job", auth=("me", TOKEN), headers={"Host": "dashboard.test"})
    assert page.status_code == 200 and TOKEN not in page.text + str(page.headers)


@pytest.mark.parametrize(
    ("host", "token"), [("0.0.0.0", ""), ("::", " "), ("", ""), ("box.test", ""), ("127.0.0.1", "sh0rt")]
)
def test_another_address_needs_a_good_token(cli, monkeypatch, host, token):
    monkeypatch.setattr("agent.dashboard.server.listen", lambda *_: pytest.fail("it tried to listen"))
    monkeypatch.setenv(TOKEN_VARIABLE, token)
    result = cli("serve", "--host", host)
    assert result.code == 2 and TOKEN_VARIABLE in result.err and "sh0rt" not in result.err


def test_a_port_that_is_taken(cli):
    with listen(0) as taken:
        result = cli("serve", "--port", taken.getsockname()[1])
    assert result.code == 2 and "Choose another port" in result.err


@pytest.mark.slow
def test_the_command_serves_until_it_is_stopped_and_never_prints_the_token(tmp_path, monkeypatch, client):
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    command = [*COMMAND, "serve", "--port", "0", "--db", tmp_path / "none.db"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+", first := process.stdout.readline())[0]
            assert client.get(f"{url}/?token={TOKEN}", timeout=60).status_code == 401
            assert "no campaigns yet" in client.get(url, auth=("", TOKEN), timeout=60).text
            process.send_signal(signal.SIGTERM)
            output = first + process.communicate(timeout=60)[0]
        finally:
            process.kill()
    assert process.returncode == 0 and TOKEN not in output and "Traceback" not in output
    assert not list(tmp_path.iterdir())


def test_a_report_replaces_only_another_report(sqlite_world, cli, tmp_path):
    sqlite_world(**ONE_PRICE).tick()
    assert [cli("report", "job").code for _ in range(2)] == [0, 0]
    assert "job running" in words((tmp_path / "job.html").read_text())
    template = (tmp_path / "task.html").read_text()
    (tmp_path / "folder.html").mkdir()
    for output, fix in [
        ("task.html", "is not a report"),
        ("finishthem.db", "must end in .html"),
        ("no/such.html", "there is no folder"),
        ("folder.html", "cannot be written"),
    ]:
        result = cli("report", "job", "--output", output)
        assert result.code == 2 and fix in result.err
    assert (tmp_path / "task.html").read_text() == template
    assert "Did you mean job?" in cli("report", "jobs").err
