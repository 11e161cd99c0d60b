import time


def eventually(condition, seconds=60):
    """Calls `condition` until it gives something true, and returns that. The limit is only for a test that fails."""
    give_up = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up, f"still {result!r} after {seconds} s"
        time.sleep(0.03)
    return result
