"""Printing that passes over a closed pipe, so that files are written and the status is true."""

import os
import sys

import click


def echo(text: str, err: bool = False) -> None:
    """Print a line. Any other failure of standard output is an error."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        click.echo(text.encode(encoding, "backslashreplace").decode(encoding), err=err)
    except OSError as error:
        # Python would fail again as it flushes the stream at its exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), (sys.stderr if err else sys.stdout).fileno())
        if not (err or isinstance(error, BrokenPipeError)):
            raise OSError(f"Cannot write to standard output: {error.strerror}.") from error
