"""The commands. They call the public interface only."""

import contextlib
import json
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

import wassertest

from ..readers.netcdf import is_result
from ..readers.paths import find_files
from ..results.output import replacing
from .options import input_options, reference_option, report_options, test_options

_READING = (
    "variables",
    "sel",
    "isel",
    "group",
    "join",
    "times",
    "missing_value",
    "encoding",
    "decimal",
)
_DIMS = ("trajectory_dim", "time_dim")
# The library's messages name its arguments; here the remedy is an option.
_REMEDIES = {
    r"\b(trajectory|time)_dim=": r"--\1-dim ",
    r"\bburn_in=?": "--burn-in ",
    r"\.drop_duplicates\(.*?\)": "--times last",
    r"\.drop_vars\(.*?\)": "--times ignore",
    r"missing_value=(\S+), as an attribute or in open_ensemble": r"--missing-value \1",
    r"family='all'": "--family all",
    r"see equivalent\(\)": "see --tolerance",
    r"with OneSampleW1Test": "with 'wassertest one-sample'",
    r"Open it with wassertest\.load": "Open it with 'wassertest show'",
    r"(?<=\S) +(?=[ .,])": "",
}


def _for_shell(text: object) -> str:
    message = str(text)
    for pattern, option in _REMEDIES.items():
        message = re.sub(pattern, option, message)
    return message


class _Commands(click.Group):
    """Turns every failure into one line and exit status 2; status 1 means a rejection."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: click.echo(
                f"Warning: {_for_shell(text)}", err=True
            )
            try:
                return super().invoke(ctx)
            except (click.exceptions.Exit, BrokenPipeError):
                raise
            except KeyboardInterrupt:
                message, status = "Interrupted.", 130
            except click.ClickException as error:
                message, status = f"Error: {error.format_message()}", 2
            except Exception as error:
                known = isinstance(
                    error, ValueError | TypeError | OSError | ImportError | MemoryError
                )
                text = " ".join(_for_shell(error).split())
                message, status = (
                    f"Error: {text if known else f'{type(error).__name__}: {text}'}",
                    2,
                )
        click.echo(message, err=True)
        return ctx.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(wassertest.__version__)
def main() -> None:
    """Do these autocorrelated runs sample the same distribution?

    Exit status 0: ran; 1: ran with --fail-on-reject and rejected; 2: bad input or usage.
    """


def _check_targets(targets: list[Path | None], inputs: list[Path]) -> None:
    chosen = [target for target in targets if target is not None]
    if len({target.resolve() for target in chosen}) < len(chosen):
        raise ValueError("--output and --plot name the same file; choose two.")
    for target in chosen:
        if not target.resolve().parent.is_dir():
            raise FileNotFoundError(f"Cannot write {target}: its folder does not exist.")
        for path in inputs:
            if (
                target.exists() and target.samefile(path)
            ) or path.resolve() in target.resolve().parents:
                raise ValueError(f"The output {target} is also an input; write it elsewhere.")


@contextlib.contextmanager
def _scheduler(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ModuleNotFoundError as error:
        raise ImportError(
            "--scheduler needs the extra 'cluster': pip install distributed"
        ) from error
    with Client(address, timeout=10):
        yield


def _jsonable(values: Any) -> Any:
    array = np.asarray(values)
    if array.dtype.kind == "f":
        return np.ma.masked_invalid(array).tolist()
    return (array.astype(str) if array.dtype.kind in "OMmS" else array).tolist()


def _as_json(test: Any, extra: dict[str, xr.DataArray]) -> str:
    saved = test.to_dataset()
    results = {k: v for k, v in saved.data_vars.items() if not str(k).startswith("state_")} | extra
    dims = {dim for result in results.values() for dim in result.dims}
    report = {
        "estimator": type(test).__name__,
        "parameters": json.loads(saved.attrs["parameters"]),
        "rejected": bool(test.decisions_.any()),
        "summary": _for_shell(test.summary()),
        "dims": {name: result.dims for name, result in results.items()},
        "coords": {dim: _jsonable(saved[dim]) for dim in saved.dims if dim in dims},
        **{name: _jsonable(result) for name, result in results.items()},
    }
    return json.dumps(report)


def _report(test: Any, options: dict[str, Any]) -> None:
    extra = {}
    if options["tolerance"] is not None:
        extra["equivalent"] = test.equivalent(options["tolerance"])
    if options["as_json"]:
        click.echo(_as_json(test, extra))
    else:
        click.echo(_for_shell(test.summary()))
        for shown in extra.values():
            tested = test.pvalues_.notnull()
            if not isinstance(test, wassertest.OneSampleW1Test):
                tested = tested & np.tri(tested.shape[-1], k=-1, dtype=bool)
            count, total = int((shown & tested).sum()), int(tested.sum())
            click.echo(f"{count:,} of {total:,} distances are shown to be under the tolerance.")
    if options["plot"]:
        with replacing(options["plot"]) as draft:
            figure = test.plot(options["plot_kind"]).figure
            figure.savefig(draft, dpi=200, format=options["plot"].suffix[1:] or "png")
    if options["fail_on_reject"] and test.decisions_.any():
        sys.exit(1)


def _run(estimator: Any, options: dict[str, Any], y: Any = None, **own: Any) -> None:
    inputs, output = find_files(options["files"]), options["output"]
    if output and len(inputs) > 1 and is_result(output):  # an earlier result is not read as data
        inputs = [path for path in inputs if not path.samefile(output)]
    _check_targets([output, options["plot"]], inputs)
    if options["plot"]:
        from ..results.plots import check_format  # fails before the work if matplotlib is missing

        check_format(options["plot"].suffix[1:] or "png")
    forcing: Any = "auto" if options["shared_forcing"] is None else options["shared_forcing"]
    test = estimator(
        **own,
        **{name: options[name] for name in ("alpha", "burn_in", "period", *_DIMS)},
        **({"family": "all"} if options["family"] == "all" else {}),
        correction=None if options["correction"] == "none" else options["correction"],
        covariance=wassertest.LongRunCovariance(
            bandwidth=options["bandwidth"], shared_forcing=forcing
        ),
        random_state=options["seed"],
    )
    with _scheduler(options["scheduler"]), warnings.catch_warnings():
        if not options["as_json"]:  # the summary says it
            warnings.simplefilter("ignore", wassertest.ReliabilityWarning)
        reading = {name: options[name] for name in (*_READING, *_DIMS)}
        test.fit(wassertest.open_ensemble(options["files"], **reading), y)
        if test.pvalues_.isnull().all():
            raise ValueError("No test was possible: too many values are missing or masked.")
        if options["output"]:
            test.save(options["output"])
        _report(test, options)


@main.command()
def demo() -> None:
    """Test a generated ensemble in which three members are shifted."""
    shifted = [3, 11, 17]
    data = wassertest.systems.ARMA(ar=[0.9], sigma=0.19**0.5).simulate(20, 5000, random_state=0)
    data["x"][shifted] += 0.5
    click.echo(
        f"20 runs of an AR(1) process of unit variance; runs {shifted} are shifted by 0.5.\n"
    )
    click.echo(wassertest.PairwiseW1Test().fit(data).summary())


@main.command()
@input_options
@test_options
@report_options
def pairwise(**options: Any) -> None:
    """Test every pair of trajectories. A FILE may be a glob or a folder."""
    _run(wassertest.PairwiseW1Test, options)


@main.command("one-sample")
@reference_option
@input_options
@test_options
@report_options
def one_sample(reference: Any, **options: Any) -> None:
    """Test every trajectory against a known distribution."""
    _run(wassertest.OneSampleW1Test, options, reference=reference)


@main.command()
@click.option(
    "--by",
    required=True,
    metavar="NAME|A,A,B",
    help="The groups: a coordinate, 'file', 'folder', or a label for each trajectory.",
)
@input_options
@test_options
@report_options
def ensemble(by: str, **options: Any) -> None:
    """Test every pair of groups of trajectories."""
    _run(wassertest.EnsembleW1Test, options, by.split(",") if "," in by else by)


@main.command()
@click.argument("result", type=click.Path(path_type=Path))
@report_options
def show(result: Path, **options: Any) -> None:
    """Report or draw a saved result."""
    test = wassertest.load(result)
    _check_targets([options["plot"]], [result])
    if hasattr(test, "decisions_"):
        _report(test, options)
    else:
        click.echo(test.summary())
