"""The options that the commands share, and the parsing of their values."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import click

from .start import avoid_slow_sort


def _assignment(text: str, form: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not (name and sign and value):
        raise click.BadParameter(f"write it as {form}; got {text!r}.")
    return name.strip(), value.strip()


def _selections(convert: Callable[[str], Any]) -> Callable[..., dict[str, Any]]:
    def parse(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
        chosen: dict[str, Any] = {}
        for text in texts:
            dim, value = _assignment(text, "DIM=VALUE, DIM=A,B or DIM=FROM:TO")
            ends = value.split(".." if ".." in value else ":")
            try:
                if len(ends) > 1:
                    chosen[dim] = slice(*(convert(end) if end else None for end in ends))
                else:
                    chosen[dim] = (
                        list(map(convert, value.split(","))) if "," in value else convert(value)
                    )
            except (TypeError, ValueError):
                raise click.BadParameter(f"cannot read {text!r}.") from None
        return chosen

    return parse


def _by_observable(convert: Callable[[str], Any]) -> Callable[..., Any]:
    """Parse VALUE for all observables, or a repeated NAME=VALUE."""

    def parse(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> Any:
        try:
            by_name = dict(_named(text, convert) for text in texts)
            if None in by_name and len(texts) > 1:
                raise ValueError("give one value, or NAME=VALUE for each observable.")
            return by_name.get(None, by_name or None)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return parse


def _named(text: str, convert: Callable[[str], Any]) -> tuple[str | None, Any]:
    """Split [NAME=]VALUE. Either side may hold signs of equality itself."""
    errors = []
    for place in [-1, *(k for k, sign in enumerate(text) if sign == "=" and k)]:
        try:
            return text[:place].strip() if place > 0 else None, convert(text[place + 1 :])
        except ValueError as error:
            errors.append(error)
    raise errors[len(errors) > 1 and not re.match(r"\w+\s*[(:]", text)]


def _number(text: str) -> float:
    """Parse it as Python would, with any brackets round it and spaces after its sign."""
    inner = re.fullmatch(r"\s*\((.*)\)\s*", text)
    return _number(inner[1]) if inner else float(re.sub(r"(?<=[-+])\s+", "", text))


def _distribution(text: str) -> Any:
    """Parse ``norm``, ``norm(0, 2)`` or ``gamma(2, scale=3)``."""
    avoid_slow_sort()
    from scipy import stats

    match = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", text)
    family = getattr(stats, match[1], None) if match else None
    if not match or not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"{text!r} is no distribution of scipy.stats; write it like 'norm(0, 1)'.")
    try:
        listed = (match[2] or "").strip().removesuffix(",")
        items = [item.rpartition("=") for item in listed.split(",") if listed]
        if any(sign and not key.strip() for key, sign, _ in items):
            raise ValueError(text)
        numbers = [(key.strip(), _number(number)) for key, _, number in items]
        named = {key: x for key, x in numbers if key}
        ordered = [x for _, x in numbers[: len(numbers) - len(named)]]
        if any(key for key, _ in numbers[: len(ordered)]) or any(x != x for _, x in numbers):
            raise ValueError(text)
        return family(*ordered, **named)
    except (TypeError, ValueError):
        shapes = f"{family.shapes}, " if family.shapes else ""
        raise ValueError(
            f"cannot read {text!r}; it takes numbers for ({shapes}loc, ...)."
        ) from None


def _steps_or_auto(_: click.Context, __: click.Parameter, text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise click.BadParameter(f"give a number of steps or 'auto'; got {text!r}.")
    return text if text == "auto" else int(text)


def _burn_in(context: click.Context, option: click.Parameter, text: str) -> float | str:
    if share := re.fullmatch(r"(\d\d?(?:\.\d*)?) ?%|(0?\.\d+)", text):
        return float(share[2] or float(share[1]) / 100)
    if text != "auto" and not text.isdecimal():
        raise click.BadParameter(f"give steps, a share such as 10%, or 'auto'; got {text!r}.")
    return _steps_or_auto(context, option, text)


def _segments(_: click.Context, __: click.Parameter, text: str | None) -> int | str | None:
    if text not in (None, "year") and not (str(text).isdecimal() and int(str(text)) > 0):
        raise click.BadParameter(f"give a number from 1 up, or 'year'; got {text!r}.")
    return text if text in (None, "year") else int(str(text))


def _period(text: str) -> float | None:
    return None if text == "none" else float(text)


class Tolerance(NamedTuple):
    """A distance in the data's units, or in standard deviations."""

    size: float
    relative: bool


def _tolerance(text: str) -> Tolerance:
    if not re.fullmatch(r"[-+.\deE ]+(sd)?", text):
        raise ValueError(f"give a distance, or standard deviations as in 0.2sd; got {text!r}.")
    return Tolerance(float(text.removesuffix("sd")), text.endswith("sd"))


def _cycle(_: click.Context, __: click.Parameter, text: str) -> float | str | None:
    try:
        return {"auto": "auto", "none": None}[text] if text in ("auto", "none") else float(text)
    except ValueError:
        raise click.BadParameter(
            f"give a period in steps, 'auto' or 'none'; got {text!r}."
        ) from None


def _lags(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, ...]:
    if text and not re.fullmatch(r"[0-9]+(,[0-9]+)*", text):
        raise click.BadParameter(f"give numbers of steps, such as 1,10; got {text!r}.")
    return tuple(map(int, text.split(","))) if text else ()


def _together(*decorators: Any) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


option = click.option
_PLOTS = (
    "auto map rejections ranking pairs distributions quantiles traces difference null bandwidth"
)
_FILE = click.Path(dir_okay=False, path_type=Path)

reference_option = option(
    "--reference",
    multiple=True,
    required=True,
    metavar="[NAME=]DISTRIBUTION",
    callback=_by_observable(_distribution),
    help="A distribution of scipy.stats, such as 'norm(0, 1)'; repeat it by observable.",
)

input_options = _together(
    click.argument("files", nargs=-1, required=True, metavar="FILE..."),
    option(
        "--var",
        "variables",
        multiple=True,
        metavar="NAME",
        help="A variable to test; repeat for more.",
    ),
    option(
        "--sel",
        multiple=True,
        metavar="DIM=LABELS",
        callback=_selections(str),
        help="Select by label: lat=45, member=a,b or time=2050:2099.",
    ),
    option(
        "--isel",
        multiple=True,
        metavar="DIM=PLACES",
        callback=_selections(int),
        help="Select by position: plev=0 or time=0:1000:2.",
    ),
    option("--group", help="The netCDF group to read."),
    option(
        "--trajectory-dim",
        metavar="DIM",
        help="The dimension, or column, of the trajectories; 'columns' if each column is one.",
    ),
    option("--time-dim", metavar="DIM", help="The dimension, or column, of the time."),
    option("--join/--no-join", default=True, help="Join files that follow one another in time."),
    option(
        "--times",
        type=click.Choice(["check", "last", "split", "ignore"]),
        default="check",
        help="On repeated times: refuse, keep the last, start a new run, or ignore all times.",
    ),
    option("--missing-value", type=float, help="A code for missing values, such as -999."),
    option("--encoding", help="The encoding of text tables."),
    option("--decimal", type=click.Choice([".", ","]), help="The decimal mark of text tables."),
)

decision_options = _together(
    option("--alpha", type=float, default=0.05, show_default=True, help="The level."),
    option(
        "--correction",
        type=click.Choice(["bonferroni", "holm", "fdr_bh", "fdr_by", "max", "none"]),
        default="bonferroni",
        show_default=True,
        help="The correction for many tests.",
    ),
    option(
        "--family",
        type=click.Choice(["pairs", "trajectories", "all"]),
        help="'all' corrects over all cells together; by default, within each.",
    ),
    option(
        "--burn-in",
        default="0",
        metavar="STEPS|SHARE%|auto",
        callback=_burn_in,
        help="Steps to drop from each start, or their share, as in 10%.",
    ),
    option(
        "--period",
        multiple=True,
        metavar="[NAME=]PERIOD",
        callback=_by_observable(_period),
        help="Treat values as angles with this period; NAME=none keeps one on the line.",
    ),
    option(
        "--cell-weights", metavar="area|FILE.nc", help="How much each cell counts in the verdict."
    ),
    option("--seed", type=int, default=0, help="Seeds the simulation of the null distribution."),
)

scheduler_option = option("--scheduler", metavar="ADDRESS", help="The address of a dask scheduler.")
output_option = option("--output", "-o", type=_FILE, metavar="RESULT.nc", help="Save the result.")
baseline_option = option(
    "--output", "-o", type=_FILE, required=True, metavar="BASELINE.nc", help="The file to write."
)

step_options = _together(
    option("--weights", metavar="NAME", help="Resample the steps by this variable."),
    option("--log-weights", metavar="NAME", help="Likewise, by its exponential."),
    option("--anomalies", is_flag=True, help="Remove the cycle and the trend that all runs share."),
    option(
        "--cycle",
        default="auto",
        metavar="STEPS|auto|none",
        callback=_cycle,
        help="The period for --anomalies; by default from the dates.",
    ),
    option(
        "--trend/--no-trend",
        default=None,
        help="Whether --anomalies removes a trend; by default unless runs are cut.",
    ),
    option("--seasons", metavar="season|month|NAME", help="Test each season by itself."),
    option("--slices", is_flag=True, help="Test the joint distribution of the observables."),
    option("--lags", metavar="1,2,...", callback=_lags, help="Add lagged copies to --slices."),
    option("--directions", type=click.IntRange(1), metavar="N", help="The number of --slices."),
    option(
        "--segments",
        callback=_segments,
        metavar="N|year",
        help="Cut each run into N, or into its years.",
    ),
)

report_options = _together(
    option(
        "--tolerance",
        multiple=True,
        metavar="[NAME=]W1[sd]",
        callback=_by_observable(_tolerance),
        help="Also report which distances are shown to be under this; 0.2sd is in deviations.",
    ),
    option("--plot", type=_FILE, metavar="FIGURE.png", help="Draw the result."),
    option(
        "--plot-kind",
        type=click.Choice(_PLOTS.split()),
        default="auto",
        help="What to draw.",
    ),
    option("--report", type=_FILE, metavar="REPORT.html", help="Write a self-contained page."),
    option("--json", "as_json", is_flag=True, help="Print the result as JSON."),
    option("--fail-on-reject", is_flag=True, help="Exit with status 1 if any single test rejects."),
    option(
        "--fail-on-differ",
        is_flag=True,
        help="Exit with status 1 if the verdict is 'differ', or a run is broken or far out.",
    ),
    option(
        "--fail-on-inconclusive", is_flag=True, help="Likewise if the verdict is 'inconclusive'."
    ),
    option(
        "--fail-unless-equivalent",
        is_flag=True,
        help="Likewise unless all runs are shown to be within --tolerance.",
    ),
)

test_options = _together(
    input_options,
    step_options,
    decision_options,
    option(
        "--bandwidth",
        default="auto",
        metavar="STEPS|auto",
        callback=_steps_or_auto,
        help="A number selects the paper's flat-top window.",
    ),
    option(
        "--shared-forcing/--no-shared-forcing",
        default=None,
        help="Remove what all trajectories share in time; by default where possible.",
    ),
    scheduler_option,
    output_option,
    report_options,
)
