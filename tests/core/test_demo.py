import gzip
import re
import signal
from pathlib import Path

import httpx
import pytest

from harness import eventually, nodeyard
from harness.driving import access_line, exit_status, rows, running, terminal

CUT_SHORT = access_line("/cut")[:-4] + "\n"
LINES = [access_line("/popular")] * 300 + [access_line("/gone", 404, 10, minute=6)] * 40
LINES += [CUT_SHORT] + [access_line("/broken", 500, 1)] * 2
LOG = "".join(LINES)


@pytest.fixture
def log_file(tmp_path):
    (tmp_path / "access.log").write_text(LOG)
    return tmp_path / "access.log"


@pytest.mark.parametrize(
    "content",
    [LOG.encode(), gzip.compress(LOG.encode()), LOG.replace("\n", "\r\n").encode("utf-16")],
    ids=["plain", "gzip", "utf-16 with crlf"],
)
def test_the_summary_has_the_true_figures_and_names_the_cut_short_line(log_file, content):
    log_file.write_bytes(content)
    said = nodeyard("demo", "--once", log_file).stdout
    expected = [["Requests", "342"], ["Bytes", "30402"], ["200", "300"], ["404", "40"], ["500", "2"]]
    expected += [["/popular", "300"], ["/gone", "40"], ["/broken", "2"]]
    assert [row for row in rows(said) if row in expected] == expected
    assert re.search("line 341: .*cut short", said)
    assert "dead-letters" in said and "/cut" not in said


def test_without_a_file_it_makes_up_traffic_and_leaves_nothing_behind(tmp_path):
    said = nodeyard("demo", "--once", cwd=tmp_path, env={"TMPDIR": tmp_path}).stdout
    assert "made-up traffic" in said and ["Requests", "10000"] in rows(said)
    assert list(tmp_path.iterdir()) == []


def test_an_empty_file_has_no_requests(log_file):
    log_file.write_text("")
    assert ["Requests", "0"] in rows(nodeyard("demo", "--once", log_file).stdout)


def test_a_file_of_another_kind_is_reported_line_by_line(log_file):
    log_file.write_text("".join(f"diary entry {number}\n" for number in range(300)))
    said = nodeyard("demo", "--once", log_file, check=False).stdout
    assert "300 lines" in said and "line 1: not an access log line" in said


def test_a_missing_file_is_named(tmp_path):
    done = nodeyard("demo", "--once", tmp_path / "absent.log", check=False)
    assert done.returncode == 1 and "absent.log" in done.stderr


def test_a_legacy_encoding_must_be_declared(log_file):
    log_file.write_bytes((access_line() + access_line("/café")).encode("cp1252"))
    refused = nodeyard("demo", "--once", log_file, check=False)
    assert refused.returncode == 1 and "line 2" in refused.stderr and "--charset" in refused.stderr
    assert ["/café", "1"] in rows(nodeyard("demo", "--once", "--charset", "windows-1252", log_file).stdout)


def sign_in_link(lines):
    return next(found.groups() for line in lines if (found := re.search(r"(http://\S+)/#token=(\S+)", line)))


def test_the_sign_in_link_opens_a_server_whose_traffic_goes_on(tmp_path):
    with running("demo", "--listen", "127.0.0.1:0", TMPDIR=tmp_path) as demo:
        url, token = sign_in_link(demo.stdout)
        with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
            assert http.get("/").status_code == 200
            assert http.get("/x/traffic/summary").status_code == 401
            http.headers["Authorization"] = f"Bearer {token}"
            eventually(lambda: http.get("/x/traffic/summary").json()["requests"] > 10000)
        demo.send_signal(signal.SIGTERM)
        assert demo.wait(60) == 0


def test_ctrl_c_stops_it_and_removes_its_data(log_file, tmp_path):
    with terminal("demo", "--listen", "127.0.0.1:0", log_file, TMPDIR=tmp_path) as demo:
        demo.expect(r"Plugins +(\S+)\r")
        scratch = Path(demo.match[1]).parent
        demo.expect("Ctrl-C")
        assert (scratch / "data").is_dir()
        demo.sendintr()
        assert exit_status(demo) == 0
    assert not scratch.exists()
