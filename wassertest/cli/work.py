"""What the commands do. It imports the whole library, so it is loaded only when one runs."""

import contextlib
import json
import re
import sys
from collections.abc import Iterator
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import wassertest

from ..estimators.hypothesis import W1Test
from ..inputs import words
from ..inputs.areas import is_area
from ..inputs.decoding import decode
from ..inputs.prepare import to_ensemble
from ..inputs.reading import Also, Reading, Request
from ..inputs.variables import helper_names
from ..readers.ensembles import open_ensemble
from ..readers.formats import companions
from ..readers.formats.netcdf import is_result
from ..readers.paths import find_files
from ..readers.source import check_file
from ..results import equivalence
from ..results.account.whole import account_of
from ..results.output import check_target, replacing
from ..results.overall import NO_DIFFERENCE
from ..results.summary import ignoring_flags, of_account
from . import inspection
from .json_output import as_json
from .printing import echo
from .steps import transformers

_DIMS = ("trajectory_dim", "time_dim")
_DRAWING = re.compile(r"\.(png|pdf|svg|jpe?g|e?ps|tiff?|webp|html)", re.IGNORECASE)


def _check_targets(targets: list[Path | None], inputs: list[Path]) -> None:
    chosen = [target for target in targets if target is not None]
    if len({target.resolve() for target in chosen}) < len(chosen):
        raise ValueError("Two of --output, --plot and --report name the same file. Rename one.")
    for target in chosen:
        check_target(target, inputs)


def _scheduler(address: str | None) -> contextlib.AbstractContextManager[Any]:
    if address is None:
        return contextlib.nullcontext()
    from distributed import Client

    return Client(address, timeout=10)


def _tolerance(setting: Any) -> tuple[Any, bool]:
    """Return the arguments of `equivalent` for what --tolerance gave."""
    if not isinstance(setting, dict):
        return setting
    if len(sorts := {relative for _, relative in setting.values()}) > 1:
        raise ValueError("Give every --tolerance in standard deviations, or none.")
    return {name: size for name, (size, _) in setting.items()}, sorts.pop()


def _report(test: Any, options: dict[str, Any]) -> None:
    extra, shown = {}, np.empty(0)
    if options["tolerance"] is not None:
        shown = test._shown_under(*_tolerance(options["tolerance"]))
        extra["equivalent"] = test._result.label(shown, True)
    account = account_of(test._fit, tolerance=bool(extra))
    if options["as_json"]:
        echo(as_json(test, extra, account))
    else:
        echo(of_account(test._fit, account))
        if extra:
            count, total = equivalence.tally(test._fit, shown)
            echo(f"{count:,} of {total:,} distances are shown to be under the tolerance.")
    if options["report"]:  # first, since the data may not suit the kind of plot
        test.report(options["report"])
    if options["plot"]:
        with replacing(options["plot"]) as draft:
            figure = test.plot(options["plot_kind"]).figure
            figure.savefig(draft, dpi=200, format=options["plot"].suffix[1:] or "png")
    failures = {
        "fail_on_reject": lambda: test._result.n_rejected.any(),
        "fail_on_differ": lambda: test.verdict_ == "differ" or account.strays,
        "fail_on_inconclusive": lambda: test.verdict_ == "inconclusive",
        "fail_unless_equivalent": lambda: not equivalence.all_shown(test._fit, shown),
    }
    if any(options[flag] and failed() for flag, failed in failures.items()):
        sys.exit(1)


def _check_report_options(options: dict[str, Any]) -> None:
    """Refuse before the work what could not be reported after it."""
    if options["fail_unless_equivalent"] and options["tolerance"] is None:
        raise ValueError("--fail-unless-equivalent needs a --tolerance.")
    _tolerance(options["tolerance"])
    if options["plot"]:
        from ..results.plots.drawing import check_format  # fails if matplotlib is missing

        check_format(options["plot"].suffix[1:] or "png")


def _cell_weights(setting: str | None) -> Any:
    if setting in (None, "area"):
        return setting
    check_file(Path(str(setting)))
    data = xr.load_dataset(str(setting), decode_times=False)
    names = [name for name in data.data_vars if name not in helper_names(data.variables)]
    names = [name for name in names if is_area(name, data[name])] or names
    if len(names) != 1:
        raise ValueError(f"--cell-weights needs a file of one variable; {setting} has {names}.")
    return data[names[0]]


def _open(options: dict[str, Any], steps: Any = (), by: Any = None) -> Any:
    reading = {name: options[name] for name in list(signature(open_ensemble).parameters)[1:]}
    also = [Also(name) for step in steps for name in step._variables_needed()]
    if isinstance(by, str) and not words.is_named(by, words.RUN):
        also.append(Also(by))
    reading["variables"] = [*reading["variables"], *also]
    return open_ensemble(options["files"], **reading)


def _for_reference(options: dict[str, Any], files: list[str]) -> dict[str, Any]:
    """Return the options for the reference's `files`: what names or selects runs does not apply."""
    own = options | {"files": files, "trajectory_dim": None}
    for how in ("sel", "isel"):
        chosen = {k: x for k, x in options[how].items() if k != options["trajectory_dim"]}
        own[how] = {k: x for k, x in chosen.items() if not words.is_named(k, words.RUN)}
    return own


def _inputs(options: dict[str, Any]) -> list[Path]:
    """Return the files that no output may replace. What an earlier call wrote is not among them."""
    files, named = find_files(options["files"], Reading())
    output = options["output"]
    earlier = output.resolve() if output and len(files) > 1 and is_result(output) else None
    files += [beside for path in named for beside in companions(path)]
    if (weights := options.get("cell_weights")) not in (None, "area"):
        files.append(Path(weights))
    files = [path for path in files if path.exists() and path.resolve() != earlier]
    return [path for path in files if path in named or not _DRAWING.fullmatch(path.suffix)]


def inspect(options: dict[str, Any]) -> None:
    """Say how the files are read."""
    with _open(options) as data:
        decoded = decode(data, Request(**{name: options[name] for name in _DIMS}, run_names=True))
        echo(inspection.describe(decoded, options["as_json"]))
        to_ensemble(decoded)  # to refuse what a test would, before any work


def _decision_parameters(options: dict[str, Any]) -> dict[str, Any]:
    """Return the parameters that a baseline has in common with the tests."""
    params = {name: options[name] for name in ("alpha", "burn_in", "period", "quantiles", *_DIMS)}
    params |= {"family": "all"} if options["family"] == "all" else {}
    return params | {
        "correction": None if options["correction"] == "none" else options["correction"],
        "random_state": options["seed"],
        "cell_weights": _cell_weights(options["cell_weights"]),
    }


@contextlib.contextmanager
def _testing(options: dict[str, Any], *further_inputs: Path) -> Iterator[None]:
    """Check the options for output before the work, and hold back what the summary will say."""
    targets = [options["output"], options["plot"], options["report"]]
    _check_targets(targets, [*_inputs(options), *further_inputs])
    _check_report_options(options)
    quiet = contextlib.nullcontext() if options["as_json"] else ignoring_flags()
    with _scheduler(options["scheduler"]), quiet:
        yield


def _save_and_report(test: Any, options: dict[str, Any]) -> None:
    if not test._result.n_tests.any():
        raise ValueError("No test was possible: too many values are missing or masked.")
    if options["output"]:
        test.save(options["output"])
    _report(test, options)


def run_test(estimator: Any, options: dict[str, Any], y: Any = None, **extra: Any) -> None:
    """Fit an `estimator`, with its `extra` arguments, to the files; save and report."""
    forcing: Any = "auto" if options["shared_forcing"] is None else options["shared_forcing"]
    covariance = wassertest.LongRunCovariance("auto", options["bandwidth"], shared_forcing=forcing)
    files = extra["reference"] if isinstance(extra.get("reference"), list) else []
    of_reference = _inputs(options | {"files": files}) if files else []
    with _testing(options, *of_reference), contextlib.ExitStack() as opened:
        params = extra | _decision_parameters(options)
        steps, test = transformers(options, params), estimator(**params, covariance=covariance)
        data = opened.enter_context(_open(options, steps, y))
        if files:
            test.reference = opened.enter_context(_open(_for_reference(options, files), steps))
        if steps:  # which pass the decoded form from one to the next
            dims = {name: options[name] for name in _DIMS}
            settings = [y] if isinstance(y, str) else []
            data = decode(data, Request(**dims, run_names=True, settings=settings))
        for step in steps:
            data = step.fit_transform(data)
            if files:
                test.reference = step.transform(test.reference)
        test.fit(data, y)
        _save_and_report(test, options)


def make_baseline(options: dict[str, Any]) -> None:
    """Fit a baseline to the files, and save it."""
    _check_targets([options["output"]], _inputs(options))
    params = _decision_parameters(options)
    steps = transformers(options, params)
    with _scheduler(options["scheduler"]), _open(options, steps) as data:
        baseline = wassertest.Baseline(steps=steps, **params).fit(data)
    baseline.save(options["output"])
    echo(baseline.summary())


def check(path: Path, options: dict[str, Any]) -> None:
    """Test the files against a baseline; save and report."""
    baseline = wassertest.load(path)
    if not isinstance(baseline, wassertest.Baseline):
        raise ValueError(f"{path} is a result, and no baseline; 'wassertest baseline' makes one.")
    options |= {name: options[name] or getattr(baseline, name) for name in _DIMS}
    with _testing(options, path):
        with _open(options, baseline.steps) as data:
            test = baseline.check(data)
        _save_and_report(test, options)
    if test.verdict_ != NO_DIFFERENCE and not options["fail_unless_equivalent"]:
        sys.exit(1)


def _refuse_to_replace_data(report: Path | None) -> None:
    """A saved result does not name its inputs, so its report may replace only a web page."""
    if report is None or not report.is_file() or report.suffix.lower() in (".html", ".htm"):
        return
    with report.open("rb") as existing:
        start = existing.read(9).lower()
    if start not in (b"", b"<!doctype"):
        raise ValueError(f"The output {report} exists, and may be an input; write it elsewhere.")


def show(result: Path, options: dict[str, Any]) -> None:
    """Report a saved result."""
    test = wassertest.load(result)
    _check_targets([options["plot"], options["report"]], [result])
    _refuse_to_replace_data(options["report"])
    _check_report_options(options)
    if isinstance(test, W1Test):
        _report(test, options)
    elif not options["as_json"]:
        echo(test.summary())
    elif isinstance(test, wassertest.Baseline):
        echo(json.dumps({"estimator": "Baseline", "summary": test.summary()}))
    else:
        echo(as_json(test, {}))
