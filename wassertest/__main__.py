"""``python -m wassertest``."""

from .cli.commands import main

main(prog_name="wassertest")
