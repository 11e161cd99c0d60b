"""A real Mosquitto on loopback, and its own clients."""

import getpass
import signal
import subprocess

from harness.server import free_port
from harness.waiting import eventually


class Mosquitto:
    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.port = folder, free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        self._settings = ()

    def start(self, *settings):
        """Settings are lines of mosquitto.conf. With none, it has those that it last had."""
        self._settings = settings or self._settings
        lines = [f"user {getpass.getuser()}", "log_type all", "per_listener_settings true", "max_queued_messages 0"]
        lines += ["persistence true", f"persistence_location {self.folder}/"]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true", *self._settings]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        starts = self.output().count(" running\n")
        with (self.folder / "output").open("ab") as output:
            self.process = subprocess.Popen(["mosquitto", "-c", "mosquitto.conf"], cwd=self.folder, stderr=output)

        def is_running():
            assert self.process.poll() is None, self.output()
            return self.output().count(" running\n") > starts

        eventually(is_running)
        return self

    def output(self):
        path = self.folder / "output"
        return path.read_text(errors="replace") if path.exists() else ""

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def stop(self):
        """It saves its sessions."""
        self.process.terminate()
        self.process.wait()

    def kill(self):
        """It forgets all since it last saved."""
        if self.process and self.process.poll() is None:
            self.process.kill()
            self.process.wait()

    def password_file(self, user, password):
        subprocess.run(["mosquitto_passwd", "-c", "-b", self.folder / "passwords", user, password], check=True)
        return f"password_file {self.folder / 'passwords'}"

    def _client(self, program, topic, *flags, stdin=b""):
        words = [program, "-h", "127.0.0.1", "-p", str(self.port), "-q", "1", "-t", topic, *map(str, flags)]
        return subprocess.run(words, input=stdin, stdout=subprocess.PIPE, check=True, timeout=120).stdout

    def publish(self, topic, payload, *flags):
        payload = payload.encode() if isinstance(payload, str) else payload
        self._client("mosquitto_pub", topic, "-s" if payload else "-n", *flags, stdin=payload)

    def publish_lines(self, topic, lines):
        self._client("mosquitto_pub", topic, "-l", stdin="".join(f"{line}\n" for line in lines).encode())

    def watch(self, topic):
        """From now on it keeps these topics' messages for `collect`."""
        self._client("mosquitto_sub", topic, "-c", "-i", "watcher", "-E")

    def collect(self):
        """The topic and payload of each message that it has kept. A test calls this once, at its end."""
        end = "the-end"
        # It is retained, so it comes on subscribing, behind all that was kept.
        self.publish(end, "!", "--retain")
        words = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(self.port), "-q", "1", "-c", "-i", "watcher"]
        with subprocess.Popen([*words, "-t", end, "-F", "%x %t"], stdout=subprocess.PIPE) as watcher:
            try:
                messages = []
                for line in watcher.stdout:
                    payload, topic = line.decode().removesuffix("\n").split(" ", 1)
                    if topic == end:
                        return messages
                    messages.append((topic, bytes.fromhex(payload)))
            finally:
                watcher.terminate()
        raise AssertionError(self.output()[-2000:])
