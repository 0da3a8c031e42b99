"""The options that the commands share, and the parsing of their values."""

import ast
import contextlib
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from .start import avoid_slow_sort


def _parsed(names: str, form: str, parse: Callable[[Any], Any], text: str, **settings: Any) -> Any:
    """Return an option that is written in some `form`. If it is repeated, `parse` gets all."""

    def callback(_: click.Context, __: click.Parameter, given: Any) -> Any:
        try:
            return None if given is None else parse(given)
        except (ValueError, TypeError):
            shown = " ".join(given) if isinstance(given, tuple) else given
            raise click.BadParameter(f"cannot read {shown!r}; write it as {form}.") from None

    return click.option(*names.split(), metavar=form, callback=callback, help=text, **settings)


def _selections(convert: Callable[[str], Any], texts: tuple[str, ...]) -> dict[str, Any]:
    chosen: dict[str, Any] = {}
    for dim, value in (map(str.strip, text.split("=", 1)) for text in texts):
        if not (dim and value):
            raise ValueError(texts)
        if len(ends := value.split(".." if ".." in value else ":")) > 1:
            chosen[dim] = slice(*(convert(end) if end else None for end in ends))
        else:
            chosen[dim] = list(map(convert, value.split(","))) if "," in value else convert(value)
    return chosen


def _by_observable(convert: Callable[[str], Any], texts: tuple[str, ...]) -> Any:
    """Parse VALUE for all observables, or a repeated NAME=VALUE, whose NAME may hold a "=" too."""
    by_name = {}
    for text in texts:
        # The last "=" that is in no brackets parts them.
        outside = (
            k for k, x in enumerate(text) if x == "=" and text.count("(", k) == text.count(")", k)
        )
        place = max(outside, default=-1)
        name, value = text[: max(place, 0)], text[place + 1 :]
        by_name[name.strip()] = convert(value.strip())
    if "" in by_name and len(texts) > 1:
        raise click.BadParameter("give one value, or NAME=VALUE for each observable.")
    return by_name.get("", by_name or None)


def _distribution(text: str) -> Any:
    """Parse ``norm``, ``norm(0, 2)`` or ``gamma(2, scale=3)``."""
    avoid_slow_sort()
    from scipy import stats

    family = getattr(stats, name := text.partition("(")[0].strip(), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise click.BadParameter(f"{text!r} is no distribution of scipy.stats, like 'norm(0, 1)'.")
    with contextlib.suppress(ValueError, TypeError, SyntaxError):
        match ast.parse(f"{text}()" if text == name else text, mode="eval").body:
            case ast.Call(ast.Name(), ordered, named) if len({x.arg for x in named}) == len(named):
                numbers = {str(x.arg): float(ast.unparse(x.value)) for x in named}
                return family(*(float(ast.unparse(x)) for x in ordered), **numbers)
    shapes = f"{family.shapes}, " if family.shapes else ""
    raise click.BadParameter(f"cannot read {text!r}; it takes numbers for ({shapes}loc, ...).")


def _reference(texts: tuple[str, ...]) -> Any:
    """Return distributions, or a list of the names of files."""
    is_file = [
        os.path.exists(x) or not re.fullmatch(r"(.*=)? *\w+ *(\(.*\)?)? *", x) for x in texts
    ]
    return list(texts) if all(is_file) else _by_observable(_distribution, texts)


def _word_or(word: str, least: int, text: str) -> int | str:
    """Return that one `word`, or a whole number from `least` up."""
    if text != word and not (text.isdecimal() and int(text) >= least):
        raise ValueError(text)
    return text if text == word else int(text)


def _burn_in(text: str) -> float | str:
    if share := re.fullmatch(r"(\d\d?(?:\.\d*)?) ?%|(0?\.\d+)", text):
        return float(share[2] or float(share[1]) / 100)
    return _word_or("auto", 0, text)


def _period(text: str) -> float | None:
    return None if text == "none" else float(text)


def _tolerance(text: str) -> tuple[float, bool]:
    """Return a distance, and whether it is in standard deviations."""
    return float(text.removesuffix("sd")), text.endswith("sd")


def _together(*decorators: Any) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


option, _flag = click.option, partial(click.option, is_flag=True)
_repeated = partial(_parsed, multiple=True)
_PLOTS = (
    "auto map rejections ranking closest pairs distributions quantiles traces difference null "
    "bandwidth"
)
_FILE = click.Path(dir_okay=False, path_type=Path)

reference_option = _repeated(
    "--reference",
    "[NAME=]DISTRIBUTION|FILE",
    _reference,
    "A distribution of scipy.stats, such as 'norm(0, 1)', repeated by observable; or data files.",
    required=True,
)

input_options = _together(
    click.argument("files", nargs=-1, required=True, metavar="FILE..."),
    _repeated("--var variables", "NAME", tuple, "A variable to test; repeat for more."),
    _repeated(
        "--sel",
        "DIM=LABELS",
        partial(_selections, str),
        "Select by label: lat=45, member=a,b or time=2050:2099.",
    ),
    _repeated(
        "--isel",
        "DIM=PLACES",
        partial(_selections, int),
        "Select by position: plev=0 or time=0:1000:2.",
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
    _parsed(
        "--burn-in",
        "STEPS|SHARE%|auto",
        _burn_in,
        "Steps to drop from each start, or their share, as in 10%.",
        default="0",
    ),
    _repeated(
        "--period",
        "[NAME=]PERIOD",
        partial(_by_observable, _period),
        "Treat values as angles with this period; NAME=none keeps one on the line.",
    ),
    option(
        "--cell-weights", metavar="area|FILE.nc", help="How much each cell counts in the verdict."
    ),
    option(
        "--quantile", "quantiles", type=float, multiple=True, help="A quantile to compare, as 0.99."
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
    option("--kt", type=float, help="Divide --log-weights by it, as a bias in kJ/mol needs."),
    _flag("--anomalies", help="Remove the cycle and the trend that all runs share."),
    _parsed(
        "--cycle",
        "STEPS|auto|none",
        lambda x: x if x == "auto" else _period(x),
        "The period for --anomalies; by default from the dates.",
        default="auto",
    ),
    option(
        "--trend/--no-trend",
        default=None,
        help="Whether --anomalies removes a trend; by default unless runs are cut.",
    ),
    option("--seasons", metavar="season|month|NAME", help="Test each season by itself."),
    _flag("--slices", help="Test the joint distribution of the observables."),
    _parsed(
        "--lags",
        "1,2,...",
        lambda text: tuple(int(x) for x in text.split(",") if text),
        "Add lagged copies to --slices.",
    ),
    option("--directions", type=click.IntRange(1), metavar="N", help="The number of --slices."),
    _parsed(
        "--segments",
        "N|year",
        partial(_word_or, "year", 1),
        "Cut each run into N, or into its years.",
    ),
)

report_options = _together(
    _repeated(
        "--tolerance",
        "[NAME=]W1[sd]",
        partial(_by_observable, _tolerance),
        "Also report which distances are shown to be under this; 0.2sd is in deviations.",
    ),
    option("--plot", type=_FILE, metavar="FIGURE.png", help="Draw the result."),
    option("--plot-kind", type=click.Choice(_PLOTS.split()), default="auto", help="What to draw."),
    option("--report", type=_FILE, metavar="REPORT.html", help="Write a self-contained page."),
    _flag("--json", "as_json", help="Print the result as JSON."),
    _flag("--fail-on-reject", help="Exit with status 1 if any single test rejects."),
    _flag(
        "--fail-on-differ",
        help="Exit with status 1 if the verdict is 'differ', or a run is broken or far out.",
    ),
    _flag("--fail-on-inconclusive", help="Likewise if the verdict is 'inconclusive'."),
    _flag(
        "--fail-unless-equivalent",
        help="Likewise unless all runs are shown to be within --tolerance.",
    ),
)

test_options = _together(
    input_options,
    step_options,
    decision_options,
    _parsed(
        "--bandwidth",
        "STEPS|auto",
        partial(_word_or, "auto", 0),
        "A number selects the paper's flat-top window.",
        default="auto",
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
