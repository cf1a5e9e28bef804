from tests.lab import built, cli, drawn, lab  # noqa: F401
