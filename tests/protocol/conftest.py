from harness.fixtures import name, shared  # noqa: F401
