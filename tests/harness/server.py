"""A nodeyard process in a folder of its own, on a loopback port."""

import json
import os
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import httpx

from harness.waiting import eventually
from harness.wire import ERROR, CommandError, EventStream, Message, command

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ["NODEYARD_TEST_BINARY"])
GUESTS = Path(os.environ["NODEYARD_TEST_GUESTS"])
# Shared by all tests, so that each guest is compiled once.
COMPILED = Path(os.environ["NODEYARD_CACHE"]) / "test-compiled"
ADMIN, READER, INGESTER, SPAWN_SECRET = "the-admin-token", "a-read-token", "an-ingest-token", "the-spawn-secret"


def environment(**variables):
    """This process's, without any NODEYARD_ setting of the person who runs the tests. None removes a variable."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NODEYARD_")}
    # A proxy that builds need must not get the tests' loopback traffic.
    inherited |= dict.fromkeys(["NO_PROXY", "no_proxy"], "localhost,127.0.0.0/8,::1")
    merged = inherited | {"NODEYARD_CACHE_DIR": COMPILED, "RUST_BACKTRACE": "0"} | variables
    return {name: str(value) for name, value in merged.items() if value is not None}


def nodeyard(*arguments, stdin=b"", check=True, cwd=None, env=None, timeout=280):
    """Runs the binary to its end. stdout and stderr come back as text."""
    stdin = stdin.encode() if isinstance(stdin, str) else stdin
    words = [BINARY, *map(str, arguments)]
    done = subprocess.run(
        words, input=stdin, capture_output=True, cwd=cwd, env=environment(**env or {}), timeout=timeout
    )
    done.stdout, done.stderr = done.stdout.decode(errors="replace"), done.stderr.decode(errors="replace")
    assert done.returncode != 101, done.stderr
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Server:
    def __init__(self, folder: Path):
        self.folder = folder
        self.data, self.plugins = folder / "data", folder / "plugins"
        self.files = self.data / "files"
        self.plugins.mkdir(parents=True, exist_ok=True)
        self.process = None
        self.url = None
        self._flags = ()
        self.http = httpx.Client(headers={"Authorization": f"Bearer {ADMIN}"}, timeout=120, trust_env=False)
        self._streams = []

    def start(self, *flags, env=None, preexec=None):
        """Starts it on a free port, or after a stop on the port it had. Flags are those of `serve`."""
        self._flags = flags
        listen = self.url.split("://")[1] if self.url else "127.0.0.1:0"
        secrets = {"NODEYARD_TOKEN": ADMIN, "NODEYARD_SPAWN_SECRET": SPAWN_SECRET}
        secrets |= {"NODEYARD_READ_TOKEN": READER, "NODEYARD_INGEST_TOKEN": INGESTER, "NODEYARD_LISTEN": listen}
        said_before = len(self.output())
        with (self.folder / "output").open("ab") as output:
            self.process = subprocess.Popen(
                [BINARY, "serve", *map(str, flags)],
                cwd=self.folder,
                env=environment(**secrets | (env or {})),
                stdout=output,
                stderr=output,
                preexec_fn=preexec,
            )

        def is_listening():
            assert self.process.poll() is None, self.output()
            return "is listening on" in self.output()[said_before:]

        eventually(is_listening)
        self.url = self.output().rsplit("is listening on ", 1)[1].split()[0].split('"')[0]
        self.http.base_url = self.url
        return self

    def stop(self, how=signal.SIGTERM):
        """Gives the exit status."""
        self.process.send_signal(how)
        return self.process.wait(60)

    def kill(self):
        self.stop(signal.SIGKILL)

    def restart(self):
        """Kills it, and starts it with the flags it had."""
        self.kill()
        return self.start(*self._flags)

    def close(self):
        for stream in self._streams:
            stream.close()
        self.http.close()
        if self.process and self.process.poll() is None:
            self.kill()

    def output(self):
        """All that it has written to stdout and stderr, through every start."""
        path = self.folder / "output"
        return path.read_text(errors="replace") if path.exists() else ""

    def resident_bytes(self):
        return int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    def peak_bytes(self):
        """The most that has been resident at any time."""
        return int(Path(f"/proc/{self.process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) << 10

    def client(self, *arguments, **options):
        """Runs a client command, such as `send`, against this server."""
        env = {"NODEYARD_URL": self.url, "NODEYARD_TOKEN": ADMIN} | options.pop("env", {})
        return nodeyard(*arguments, env=env, cwd=options.pop("cwd", self.folder), **options)

    def post(self, *messages, wait=None):
        body = "".join(json.dumps(message) + "\n" for message in messages)
        return self.http.post("/v1/command", content=body, params={"wait": wait} if wait else None)

    def send(self, *messages, wait=60):
        """Posts messages, and gives the replies, those of workers included."""
        response = self.post(*messages, wait=wait)
        assert response.status_code in (200, 202) and "x-wait-timed-out" not in response.headers, response.text
        lines = response.text.split("\n") if response.status_code == 200 else []
        return [Message(*json.loads(line)) for line in lines if line]

    def call(self, to, verb, arguments="", payload=None):
        """Gives the payload of the reply, or raises CommandError."""
        reply = self.send(command(to, verb, arguments, payload))[-1]
        if reply.type & ERROR:
            raise CommandError(reply)
        return reply.value["payload"]

    def save(self, name, tsl):
        return self.call("topologies", "save", payload={"name": name, "tsl": tsl})

    def workers(self):
        return {f"{row['type']}.p{row['partition']}": row for row in self.call("workers", "list")}

    def drain(self):
        """Waits until every running worker has read all there is, twice in a row with nothing new between."""

        def look():
            return [(row["behind"], row["messages"]) for row in self.workers().values()]

        eventually(lambda: (first := look()) == look() and not any(behind for behind, _ in first))

    def ingest(self, log, values, **query):
        """Appends a STRUCT for each value of a list, or a BYTESTREAM for each line of a text."""
        is_text = isinstance(values, str)
        body = values if is_text else "".join(json.dumps(value) + "\n" for value in values)
        headers = {"Content-Type": "text/plain" if is_text else "application/x-ndjson"}
        response = self.http.post(f"/v1/logs/{log}", content=body, params=query, headers=headers)
        assert response.status_code == 200, response.text
        return response.json()["appended"]

    def messages(self, log):
        """All that a log holds now, partition after partition."""
        messages, partition, position = [], 0, "start"
        while True:
            response = self.http.get(
                f"/v1/logs/{log}", params={"partition": partition, "position": position, "limit": 10000}
            )
            if response.status_code == 404:
                return messages
            page = response.raise_for_status().json()
            messages += [Message(*slots) for slots in page["messages"]]
            position = page["next"]
            if not page["messages"]:
                partition, position = partition + 1, "start"
                if partition == page["partitions"]:
                    return messages

    def values(self, log, count=0):
        """The VALUEs in a log, once there are at least `count`."""
        eventually(lambda: count == 0 or len(self.messages(log)) >= count)
        return [message.value for message in self.messages(log)]

    def dead_letters(self, count=0):
        """The open dead letters, once there are at least `count`."""
        eventually(lambda: self.call("dead-letters", "list", "'' 0")["total"] >= count)
        return self.call("dead-letters", "list", "'' 1000")["letters"]

    def events(self, path, method="GET", **options):
        """Opens any stream of server-sent events."""
        stream = EventStream(self.http.send(self.http.build_request(method, path, **options), stream=True))
        self._streams.append(stream)
        return stream

    def stream(self, subscribe, positions=None, last_id=None):
        """Opens the message stream. Its `greeting` is the VALUE of the first message, which is taken."""
        query = {"subscribe": subscribe} | ({"positions": json.dumps(positions)} if positions else {})
        stream = self.events("/v1/messages/stream", params=query, headers={"Last-Event-ID": last_id} if last_id else {})
        stream.greeting = stream.messages(1)[0].value
        return stream

    def plugin(self, name):
        """What GET /v1/plugins says of one; empty if there is none."""
        return next((row for row in self.http.get("/v1/plugins").json()["plugins"] if row["name"] == name), {})

    def install(self, wasm, config=None, name=None):
        """Drops a component, or a Rust guest by name, into the plugins folder. If running, waits until it is in use."""
        wasm = wasm if isinstance(wasm, Path) else GUESTS / f"{wasm}.wasm"
        name = name or wasm.stem
        if config is not None:
            (self.plugins / f"{name}.toml").write_text(config)
        shutil.copyfile(wasm, self.plugins / f"{name}.wasm")
        if self.process and self.process.poll() is None:
            # An upload of the same bytes answers once they are in use.
            response = self.http.put(f"/v1/plugins/{name}", content=wasm.read_bytes(), timeout=280)
            assert response.status_code == 200, response.text
