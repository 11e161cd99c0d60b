"""Real senders of syslog: `logger`, and an rsyslog that forwards a file."""

import subprocess
from contextlib import contextmanager


def logger(port, *words):
    subprocess.run(["logger", "--server", "127.0.0.1", "--port", str(port), *words], check=True)


@contextmanager
def rsyslog(folder, action):
    """Forwards each line of `folder / "lines"`, as the app `shop`, by an action such as the manual's."""
    (folder / "rsyslog.conf").write_text(f"""
        global(workDirectory="{folder}")
        module(load="imfile")
        input(type="imfile" file="{folder}/lines" tag="shop" severity="err" ruleset="forward")
        ruleset(name="forward") {{ {action} }}
    """)
    with subprocess.Popen(["rsyslogd", "-n", "-f", folder / "rsyslog.conf", "-i", folder / "rsyslog.pid"]) as process:
        try:
            yield
        finally:
            process.kill()
