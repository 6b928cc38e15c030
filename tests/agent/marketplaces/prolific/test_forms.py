import httpx
import pytest

from agent.marketplaces.prolific.task_server.forms import BadForm, answers_in
from agent.marketplaces.prolific.task_server.rate_limits import MAX_FIELDS

KIND, END = "multipart/form-data; boundary=b", b"--b--\r\n"


def part(options, value=b"", header=b""):
    return b"--b\r\nContent-Disposition: form-data; %s\r\n%s\r\n%s\r\n" % (options, header, value)


@pytest.mark.parametrize(
    ("body", "fields"),
    [
        (part(b'name="a"', b"1") + part(b'name="a"') + END, [("a", "1"), ("a", "")]),
        (part(b'name="a"; filename=""') + part(b"name=b", b"2") + END, [("a", ""), ("b", "2")]),
        (part(b'name="a;\xff"', b"\xff\0") + END, [("a;\ufffd", "\ufffd\ufffd")]),
        (part(b'name="a"', b"aGk=", b"Content-Transfer-Encoding: base64\r\n") + END, [("a", "hi")]),
        (part(b'name="%s"' % (b"n" * 9000), b"1") + END, [("n" * 9000, "1")]),
        (part(b'name="workerId"', b"A1") + END, [("ft.skipped", "not sent")]),
        (part(b'name="a"', b"1") + part(b'name="b"', b"2")[:-2], [("a", "1"), ("b", "2")]),
    ],
    ids=["repeats", "no file chosen", "not text", "base64", "long name", "no answers", "not closed"],
)
def test_what_a_multipart_form_gives(body, fields):
    assert answers_in(KIND, body) == fields


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        ("multipart/form-data", part(b'name="a"') + END),
        ("multipart/form-data; boundary=other", part(b'name="a"') + END),
        (KIND, part(b'filename="a"') + END),
        (KIND, b"a=1"),
        (KIND, END),
        (KIND, b""),
    ],
)
def test_a_form_that_cannot_be_read_is_refused(kind, body):
    with pytest.raises(BadForm) as raised:
        answers_in(kind, body)
    assert raised.value.status == 400


@pytest.mark.parametrize("options", [b"name=a", b"name=a; filename=b"])
def test_fields_and_files_are_limited(options):
    assert len(answers_in(KIND, part(options) * MAX_FIELDS + END)) == MAX_FIELDS
    with pytest.raises(BadForm) as raised:
        answers_in(KIND, part(options) * (MAX_FIELDS + 1) + END)
    assert raised.value.status == 413


def test_an_upload_never_reaches_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    request = httpx.Request("POST", "http://127.0.0.1", files={"photo": ("a.png", b"x" * 1_040_000)})
    assert answers_in(request.headers["content-type"], request.read()) == [("photo", "a.png")]
