"""Real NATS servers on loopback."""

import json
import shutil
import signal
import socket
import subprocess

import httpx

from harness.server import free_port
from harness.waiting import eventually


def quota(size):
    """Settings that limit what the one account may store, such as to "5MB"."""
    account = f"app {{ jetstream {{ max_file: {size} }}, users: [{{user: app, password: secret}}] }}"
    return f"jetstream {{}}\naccounts {{ {account}, system {{}} }}\nsystem_account: system\nno_auth_user: app"


def bulky(body, count=1000):
    """Values of a kilobyte each, which say what body they are of. So many take several messages in NATS."""
    return [{"body": body, "n": number, "pad": "x" * 1000} for number in range(count)]


class NatsServer:
    def __init__(self, folder, name, config=""):
        self.folder, self.name, self.config = folder / name, name, config
        self.port, self.route_port, self.monitor_port = free_port(), free_port(), free_port()
        self.process = None

    def start(self, peers=()):
        self.folder.mkdir(parents=True, exist_ok=True)
        routes = json.dumps([f"nats://127.0.0.1:{peer.route_port}" for peer in peers])
        cluster = f'cluster {{ name: test, listen: "127.0.0.1:{self.route_port}", routes: {routes} }}' if peers else ""
        jetstream = "" if "jetstream" in self.config else "jetstream {}"
        (self.folder / "nats.conf").write_text(
            f'server_name: {self.name}\nlisten: "127.0.0.1:{self.port}"\nhttp: "127.0.0.1:{self.monitor_port}"\n'
            f"{jetstream}\n{cluster}\n{self.config}\n"
        )
        with (self.folder / "output").open("ab") as output:
            arguments = ["nats-server", "--config", "nats.conf", "--store_dir", self.folder]
            self.process = subprocess.Popen(arguments, cwd=self.folder, stdout=output, stderr=output)
        eventually(lambda: self.look("healthz?js-enabled-only=true"))
        return self

    def look(self, page):
        """A monitoring page; None while the server does not answer."""
        assert self.process.poll() is None, (self.folder / "output").read_text()
        try:
            response = httpx.get(f"http://127.0.0.1:{self.monitor_port}/{page}", trust_env=False)
        except httpx.TransportError:
            return None
        return response.json() if response.is_success else None

    def reload(self, config):
        """Changes its settings while it runs."""
        path = self.folder / "nats.conf"
        path.write_text(path.read_text().replace(self.config, config))
        self.config = config
        reloads = (self.folder / "output").read_text().count("Reloaded server configuration")
        self.process.send_signal(signal.SIGHUP)
        eventually(lambda: (self.folder / "output").read_text().count("Reloaded server configuration") > reloads)

    def ask(self, subject, request=None):
        """One request to the JetStream API, such as to "STREAM.INFO.nodeyard"."""
        body = b"" if request is None else json.dumps(request).encode()
        with socket.create_connection(("127.0.0.1", self.port), 60) as connection, connection.makefile("rb") as lines:
            connection.sendall(b'CONNECT {"verbose":false}\r\nSUB answer 1\r\n')
            connection.sendall(b"PUB $JS.API.%s answer %d\r\n%s\r\n" % (subject.encode(), len(body), body))
            heading = next(line for line in lines if line.startswith(b"MSG"))
            return json.loads(lines.read(int(heading.split()[-1])))

    def subjects(self):
        """How many messages the stream has on each subject."""
        return self.ask("STREAM.INFO.nodeyard", {"subjects_filter": ">"})["state"].get("subjects", {})

    def stream(self):
        """What this server knows of the only stream."""
        return self.look("jsz?streams=true&config=true")["account_details"][0]["stream_detail"][0]

    def configure_stream(self, **settings):
        config = self.ask("STREAM.INFO.nodeyard")["config"]
        answer = self.ask("STREAM.UPDATE.nodeyard", config | settings)
        assert "error" not in answer, answer

    def stored_bytes(self):
        return self.stream()["state"]["bytes"]

    def back_up(self):
        """Copies its files, for which it stops a moment."""
        self.stop()
        shutil.copytree(self.folder / "jetstream", self.folder / "backup")
        self.start()

    def restore(self):
        """Comes back with the files that `back_up` copied."""
        self.kill()
        shutil.rmtree(self.folder / "jetstream")
        shutil.copytree(self.folder / "backup", self.folder / "jetstream")
        self.start()

    def is_running(self):
        return self.process is not None and self.process.poll() is None

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        self.process.wait()

    def kill(self):
        if self.is_running():
            self.process.send_signal(signal.SIGKILL)
            self.process.wait()


class Nats:
    """One server, or a cluster of several."""

    def __init__(self, folder, count=1, config=""):
        self.servers = [NatsServer(folder, f"nats{number}", config) for number in range(count)]
        self.url = ",".join(f"nats://127.0.0.1:{server.port}" for server in self.servers)

    def start(self):
        """Starts those that are not running."""
        for server in self.servers:
            if not server.is_running():
                server.start(self.servers if len(self.servers) > 1 else ())
        return self

    def leader(self):
        def named():
            running = [server for server in self.servers if server.is_running()]
            return next((server for server in running if server.stream()["cluster"].get("leader") == server.name), None)

        return eventually(named)

    def kill(self):
        for server in self.servers:
            server.kill()
