"""The README's first pipeline and the recipes for files and HTTP, against servers and folders of the test's own."""

import gzip
import hashlib
import hmac
import json
import os
import re
import shlex
import signal
import subprocess
import time
from collections import Counter
from datetime import datetime

from harness import BINARY, eventually, free_port
from harness.driving import await_trouble
from harness.manual import RECIPES, blocks, recipe, run_recipe, shell
from harness.network import plain_client
from harness.nginx import nginx
from harness.receiver import json_answer
from harness.server import environment


def test_the_readme_alerts_on_nginx_through_rotation_an_outage_and_a_kill(make_server, receiver, tmp_path):
    (logs := tmp_path / "nginx").mkdir()
    setting, serve = map(shlex.split, blocks("README.md", "sh")[1].splitlines())
    assert serve == ["nodeyard", "serve", "--allow-path", "/var/log/nginx"]
    variables = {setting[1].split("=")[0]: receiver.url}
    server = make_server().start("--allow-path", logs, env=variables)
    # Its minutes last two seconds here.
    run_recipe(server, blocks("README.md", "tsl")[0], {"/var/log/nginx": logs, "minutes 60": "minutes 2"})

    port = free_port()
    locations = [f"location /{site} {{ access_log {logs}/{site}.access.log; return 503; }}" for site in ("shop", "api")]
    locations.append("location / { return 200; }")
    site = f"server {{ listen 127.0.0.1:{port}; access_log {logs}/access.log; {' '.join(locations)} }}"
    config = tmp_path / "logrotate.conf"
    config.write_text(f"{logs}/*.log {{\nrotate 14\ncreate\ncompress\ndelaycompress\n}}\n")
    config.chmod(0o644)

    with nginx(tmp_path, site, port):
        pid = int((tmp_path / "nginx.pid").read_text())

        def traffic(seconds):
            """Every third period has too few errors for an alert. The logs are rotated halfway."""
            with plain_client(f"http://127.0.0.1:{port}") as client:
                for step in range(seconds * 10):
                    for path in ["/"] if int(time.time()) // 2 % 3 == 0 and step % 10 else ["/", "/shop", "/api"]:
                        client.get(path)
                    if step == seconds * 5:
                        subprocess.run(["logrotate", "--force", "--state", tmp_path / "state", config], check=True)
                    elif step == seconds * 5 + 5:
                        os.kill(pid, signal.SIGUSR1)
                    time.sleep(0.1)

        traffic(6)
        await_trouble(server, "job.p0", "alert", "refused")
        traffic(4)
        server.kill()
        traffic(4)
        server.start("--allow-path", logs, env=variables)
        receiver.start()
        traffic(4)

    texts = [gzip.decompress(p.read_bytes()) if p.suffix == ".gz" else p.read_bytes() for p in logs.iterdir()]
    times = re.findall(r'\[(.*?)\] "GET \S+ HTTP/1.1" 503', b"".join(texts).decode())
    errors = Counter(int(datetime.strptime(text, "%d/%b/%Y:%H:%M:%S %z").timestamp()) // 2 * 2 for text in times)
    expected = sorted((start, start + 2, count) for start, count in errors.items() if count > 5)
    alerts = receiver.values(len(expected))
    assert sorted((alert["start"], alert["end"], alert["count"]) for alert in alerts) == expected
    assert 5 <= len(expected) < len(errors) and server.dead_letters() == []


def test_counting_errors_prints_what_it_shows(tmp_path):
    serve, script = blocks(RECIPES, "sh")
    env = environment(PATH=f"{BINARY.parent}:{os.environ['PATH']}", NODEYARD_LISTEN="127.0.0.1:0")
    with subprocess.Popen(shlex.split(serve), cwd=tmp_path, env=env) as server:
        try:
            eventually((tmp_path / "data/url").exists)
            assert shell(script, tmp_path) == blocks(RECIPES, "text")[0]
        finally:
            server.terminate()


def test_a_chat_is_told_of_pushes_to_main(make_server, receiver):
    server = make_server().start(env={"NODEYARD_SECRET_GITHUB": "shared", "NODEYARD_SECRET_CHAT_URL": receiver.url})
    script = recipe("Tell a chat of each push to main")["tsl"]
    run_recipe(server, script)
    for number, (event, branch) in enumerate([("ping", "main"), ("push", "other"), ("push", "main")]):
        body = json.dumps({"ref": f"refs/heads/{branch}", "pusher": {"name": "bot"}, "commits": [{}] * number}).encode()
        signature = "sha256=" + hmac.new(b"shared", body, hashlib.sha256).hexdigest()
        headers = {"X-Hub-Signature-256": signature, "X-GitHub-Event": event, "X-GitHub-Delivery": str(number)}
        server.http.post("/hooks/github", content=body, headers=headers).raise_for_status()
    assert receiver.start().values(1) == [{"text": "bot pushed 2 commits"}]


def test_the_logs_of_pods_are_shipped(make_server, receiver, tmp_path):
    server = make_server().start("--allow-path", tmp_path / "pods", env={"NODEYARD_SECRET_LOGS": "a-token"})
    paths = [tmp_path / f"pods/shop_web-{number}_ab/app/0.log" for number in range(8)]
    for path in paths:
        path.parent.mkdir(parents=True)
        path.write_text(
            "".join(f"2026-12-20T08:00:00Z stderr {part}\n" for part in ["P bo", "F om", "F  at x", "F ok"])
        )
    script = recipe("Ship Kubernetes logs in batches")["tsl"]
    run_recipe(server, script, {"/var/log/pods": tmp_path / "pods", "https://logs.example.com": receiver.start().url})

    def shipped():
        values = [json.loads(line) for request in receiver.accepted for line in request.body.splitlines()]
        return sorted((value["file"], value["message"]) for value in values)

    eventually(lambda: len(shipped()) >= 16)
    assert shipped() == [(str(path), message) for path in paths for message in ("boom\n at x", "ok")]
    assert receiver.accepted[0].headers["Authorization"] == "Bearer a-token"


def test_dropped_spreadsheets_are_enriched(server, receiver):
    receiver.answer = lambda request: json_answer({"tier": "gold"}) if request.path == "/customers/007" else 404
    script = recipe("Enrich spreadsheets that are dropped into a folder")["tsl"]
    run_recipe(server, script, {"https://crm.example.com": receiver.start().url})
    (server.files / "orders").mkdir()
    (server.files / "orders/March.csv").write_text("March;\r\ncustomer;total\r\n1;5\r\n007;9,50", "utf-8-sig")
    assert server.values("orders", 1) == [{"customer": "007", "total": "9,50", "account": {"tier": "gold"}}]
    assert [letter["message"][6]["customer"] for letter in server.dead_letters(1)] == ["1"]


def test_an_api_is_polled(server, receiver):
    receiver.answer = lambda _: json_answer({"services": [{"state": "ok"}, {"state": "down"}]})
    script = recipe("Poll an API")["tsl"]
    run_recipe(server, script, {"https://status.example.com": receiver.start().url})
    assert server.values("unwell", 1)[0] == {"state": "down"}


def test_failed_sign_ins_are_counted_by_address(make_server, tmp_path):
    (logs := tmp_path / "log").mkdir()
    lines = [
        "Dec 20 08:00:00 web1 sshd[7]: Failed password for root from 192.0.2.1 port 4 ssh2",
        "Dec 20 08:00:01 web1 sshd[7]: Accepted publickey for deploy from 192.0.2.9 port 5 ssh2",
        "2026-12-20T08:00:02.1Z web1 sshd[8]: Failed password for invalid user a from b from 192.0.2.1 port 6 ssh2",
        "Dec 20 08:00:03 web1 sshd[9]: message repeated 2 times: [ Failed password for a from 192.0.2.1 port 7 ssh2]",
    ]
    (logs / "auth.log").write_text("\n".join(lines) + "\n")
    server = make_server().start("--allow-path", logs)
    script = recipe("Find who fails to sign in")["tsl"]
    run_recipe(server, script, {"/var/log": logs})
    assert server.values("failures", 4) == [{"key": "192.0.2.1", "count": count} for count in (1, 2, 3, 4)]
