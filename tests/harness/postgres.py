"""A real PostgreSQL on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg

from harness.server import free_port
from harness.waiting import eventually

# It refuses to run as root.
OWNER = "postgres" if os.geteuid() == 0 else None


def program(name):
    """Debian keeps the server's programs off PATH."""
    return shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))


class Postgres:
    def __init__(self):
        # Its owner could not enter pytest's folders.
        self.folder = Path(tempfile.mkdtemp(prefix="nodeyard-postgres-"))
        self.data, self.port = self.folder / "data", free_port()
        self.url = f"postgres://postgres@127.0.0.1:{self.port}/postgres"
        self.process = None
        self._hand_over(self.folder)
        words = [program("initdb"), "--auth=trust", "--no-sync", "--username=postgres", "--locale=C", "-EUTF8"]
        subprocess.run([*words, self.data], user=OWNER, cwd=self.folder, check=True, stdout=subprocess.DEVNULL)
        # The user `app` needs a password, and the others none.
        rules = ["host all app 127.0.0.1/32 scram-sha-256", "host all all 127.0.0.1/32 trust"]
        (self.data / "pg_hba.conf").write_text("\n".join(rules) + "\n")

    def _hand_over(self, path):
        if OWNER:
            shutil.chown(path, OWNER)

    def use_certificate(self, authority):
        """For a start with `ssl="on"`."""
        for source, name in [(authority.cert, "server.crt"), (authority.key, "server.key")]:
            shutil.copyfile(source, self.data / name)
            (self.data / name).chmod(0o600)
            self._hand_over(self.data / name)

    def start(self, **settings):
        settings |= {"port": self.port, "listen_addresses": "127.0.0.1", "unix_socket_directories": ""}
        words = [program("postgres"), "-D", self.data, *(f"--{name}={value}" for name, value in settings.items())]
        with (self.folder / "output").open("ab") as output:
            self.process = subprocess.Popen(words, user=OWNER, cwd=self.folder, stderr=output)

        def answers():
            assert self.process.poll() is None, self.output()
            try:
                return self.sql("SELECT 1")
            except psycopg.OperationalError:
                return False

        eventually(answers)
        return self

    def output(self):
        return (self.folder / "output").read_text(errors="replace")

    def connect(self):
        return psycopg.connect(self.url, autocommit=True, options="-c timezone=UTC")

    def sql(self, statement):
        """The rows of its result, if it has one."""
        with self.connect() as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def column(self, query):
        return [value for (value,) in self.sql(query)]

    def await_rows(self, table, count):
        eventually(lambda: self.column(f"SELECT count(*) FROM {table}")[0] >= count)

    def crash(self):
        """All its processes end at once with no checkpoint, so the next start must recover."""
        if self.process and self.process.poll() is None:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait()

    def close(self):
        self.crash()
        shutil.rmtree(self.folder)
