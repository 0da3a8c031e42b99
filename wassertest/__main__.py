"""``python -m wassertest``."""

from .cli.commands import run

run()
