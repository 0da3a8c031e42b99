"""The commands. Nothing heavy is imported before one runs."""

import os
import signal
import sys
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

import click

import wassertest

from ..wording import at_shell
from . import start
from .options import (
    baseline_option,
    decision_options,
    input_options,
    output_option,
    reference_option,
    report_options,
    scheduler_option,
    step_options,
    test_options,
)
from .printing import echo

_KNOWN = ValueError, TypeError, OSError, ImportError, MemoryError


class _Commands(click.Group):
    """Turns every failure into one line and exit status 2; status 1 means a rejection."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(), at_shell():
            warnings.showwarning = lambda text, *_: echo(f"Warning: {text}", err=True)
            try:
                return super().invoke(ctx)
            except click.exceptions.Exit:
                raise
            except KeyboardInterrupt:
                message, status = "Interrupted.", 130
            except click.ClickException as error:
                message, status = f"Error: {error.format_message()}", 2
            except Exception as error:
                kind = "" if isinstance(error, _KNOWN) else f"{type(error).__name__}: "
                message, status = f"Error: {kind}{' '.join(str(error).splitlines())}", 2
        echo(message, err=True)
        return ctx.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(wassertest.__version__)
def main() -> None:
    """Do these autocorrelated runs sample the same distribution?

    Exit status 0: ran; 1: a check failed, or a --fail option applies; 2: bad input or usage.
    """


def run() -> None:
    """Run the command line as a process of its own."""
    # As a batch system sends at its time limit. Unwinding removes scratch files and drafts.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        main(prog_name="wassertest")
    except OSError as error:  # as click writes the help
        echo(f"Error: {error}", err=True)
        os._exit(2)  # without another try at the stream


def _work() -> ModuleType:
    """Load the library for the command that is running."""
    start.avoid_slow_sort()
    from . import work

    click.get_current_context().with_resource(start.telling_of_compilation())
    return work


@main.command()
def demo() -> None:
    """Test a generated ensemble in which three members are shifted."""
    _work()
    shifted = [3, 11, 17]
    data = wassertest.systems.ARMA(ar=[0.9], sigma=0.19**0.5).simulate(20, 5000, random_state=0)
    data["x"][shifted] += 0.5
    echo(f"20 runs of an AR(1) process of unit variance; runs {shifted} are shifted by 0.5.\n")
    echo(wassertest.PairwiseW1Test().fit(data).summary())


@main.command()
@input_options
@click.option("--json", "as_json", is_flag=True, help="Print it as JSON.")
def inspect(**options: Any) -> None:
    """Show how files are read, without a test: the runs, the variables and what is left out."""
    _work().inspect(options)


@main.command()
@test_options
def pairwise(**options: Any) -> None:
    """Test every pair of trajectories. A FILE may be a glob or a folder."""
    _work().run_test(wassertest.PairwiseW1Test, options)


@main.command()
@test_options
def converged(**options: Any) -> None:
    """Ask whether MCMC chains or MD replicas have settled: halves of all runs, in one verdict."""
    _work().run_test(wassertest.PairwiseW1Test, options | {"segments": options["segments"] or 2})


@main.command("one-sample")
@reference_option
@test_options
def one_sample(reference: Any, **options: Any) -> None:
    """Test every trajectory against a known distribution, or against data."""
    _work().run_test(wassertest.OneSampleW1Test, options, reference=reference)


@main.command()
@click.option(
    "--by",
    required=True,
    metavar="NAME|A,A,B",
    help="The groups: a coordinate or setting, 'file', 'folder', or a label for each trajectory.",
)
@click.option(
    "--calibration",
    type=click.Choice(["auto", "pooled"]),
    default="auto",
    help="'pooled' has more power in small groups, if members have no lasting offsets.",
)
@test_options
def ensemble(by: str, calibration: str, **options: Any) -> None:
    """Test every pair of groups of trajectories."""
    y = by.split(",") if "," in by else by
    _work().run_test(wassertest.EnsembleW1Test, options, y, calibration=calibration)


@main.command()
@input_options
@step_options
@decision_options
@scheduler_option
@baseline_option
def baseline(**options: Any) -> None:
    """Summarise a reference ensemble in a file, against which 'check' tests new runs."""
    _work().make_baseline(options)


@main.command()
@click.argument("baseline_file", metavar="BASELINE", type=click.Path(path_type=Path))
@input_options
@scheduler_option
@output_option
@report_options
def check(baseline_file: Path, **options: Any) -> None:
    """Test new runs against a baseline. Exit with status 1 unless there is no difference."""
    _work().check(baseline_file, options)


@main.command()
@click.argument("result", type=click.Path(path_type=Path))
@report_options
def show(result: Path, **options: Any) -> None:
    """Report or draw a saved result."""
    _work().show(result, options)
