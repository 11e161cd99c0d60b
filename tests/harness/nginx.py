"""A real nginx, in a folder of its own."""

import os
import socket
import subprocess
from contextlib import contextmanager

from harness.waiting import eventually


@contextmanager
def nginx(folder, servers, port):
    def is_listening():
        assert process.poll() is None, (folder / "error.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    scratch = "".join(f"{use}_temp_path {use};" for use in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"])
    # As root it would hand its files to another user, who cannot enter the test's folder.
    user = "user root;" if os.geteuid() == 0 else ""
    main = f"{user} daemon off; master_process off; pid nginx.pid; events {{}}"
    (folder / "nginx.conf").write_text(f"{main} http {{ access_log off; {scratch}\n{servers} }}")
    with subprocess.Popen(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "error.log"]) as process:
        try:
            eventually(is_listening)
            yield
        finally:
            process.kill()
