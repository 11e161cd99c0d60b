"""Real NATS servers on loopback."""

import json
import signal
import subprocess

import httpx

from harness.server import free_port
from harness.waiting import eventually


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

    def stream(self):
        """What this server knows of the only stream."""
        return self.look("jsz?streams=true&config=true")["account_details"][0]["stream_detail"][0]

    def is_running(self):
        return self.process is not None and self.process.poll() is None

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
