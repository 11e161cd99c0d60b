"""Looking into a data folder, and damaging it."""

from harness.server import nodeyard


def segment(server, log, partition=0, number=0):
    return server.data / f"logs/{log}.log/p{partition}/{number}.log"


def flip(file, offset):
    content = bytearray(file.read_bytes())
    content[offset] ^= 1
    file.write_bytes(content)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def doctor(server, *flags):
    return nodeyard("doctor", "--data", server.data, *flags, check=False)


def serve_briefly(server):
    """For a start that is meant to fail."""
    return nodeyard("serve", "--listen", "127.0.0.1:0", cwd=server.folder, check=False)
