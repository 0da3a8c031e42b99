"""One self-contained web page of a fitted test. Its size does not grow with the cells."""

import base64
import html
import io
import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .. import __version__
from ..inputs.references import describe
from . import naming, summary
from .account import sentences
from .account.differences import Finding, leading_samples
from .account.whole import Account, account_of
from .differences import DifferenceResult
from .fit import Fit
from .hypothesis import HypothesisResult
from .output import replacing
from .overall import DIFFER, INCONCLUSIVE

_ROWS, _REGIONS, _MAPS = 30, 8, 3
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
p, li, td:first-child, td:last-child { overflow-wrap: anywhere }
th, td:nth-child(2):not(:last-child) { white-space: nowrap }
h1 { padding: .6rem 1rem; border-left: .5rem solid var(--verdict); background: #f4f4f4 }
h2 { margin-top: 2rem; font-size: 1.25rem }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; vertical-align: top; padding: .25rem .6rem; border-top: 1px solid #ddd }
.figures { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)) }
figure { margin: .5rem } img { width: 100% } figcaption, footer { color: #555; font-size: .9rem }
"""
_COLOURS = {DIFFER: "#d55e00", INCONCLUSIVE: "#e6b800"}
_NEUTRAL = "#0072b2"
_PICTURE: Any = {"dpi": 110, "bbox_inches": "tight", "metadata": {"Software": None}}
_CAPTIONS = {
    "ranking": "The variables, by their evidence.",
    "map": "The difference in the {quantity}{of}, between {pair}.",
    "distributions": "The distributions{where}.",
    "quantiles": "The same, as quantiles against quantiles.",
    "traces": "Their course in time.",
    "closest": "How much further each run is from the reference than the nearest other.",
    "pairs": "All distances{where}.",
}
_QUANTITIES = {
    "shift": "mean",
    "spread_ratio": "spread",
    "shape_distance": "shape",
    "quantile_shift": "highest chosen quantile",
}


def _text(value: Any) -> str:
    return html.escape(str(value))


def _each(tag: str, items: Iterable[Any]) -> str:
    return "".join(f"<{tag}>{_text(item)}</{tag}>" for item in items)


def _table(heading: list[str], rows: Iterable[Iterable[Any]]) -> str:
    body = "\n".join(f"<tr>{_each('td', row)}</tr>" for row in rows)
    return f"<table><tr>{_each('th', heading)}</tr>\n{body}</table>"


def _ranking(account: Account) -> str:
    """Return a row for each leading variable. Rejections are shown only if they are findings."""
    differ, rows = account.verdict == DIFFER, []
    for finding in account.findings:
        pvalue = "none trusted" if math.isnan(finding.pvalue) else f"{finding.pvalue:.2g}"
        rows.append([finding.variable or "the data", pvalue, sentences.percent(finding.flagged)])
        if differ:
            rows[-1] += sentences.percent(finding.rejected), sentences.finding(finding, account)
    heading = ["variable", "p-value", "flagged", "rejected", "how it differs"][: len(rows[0])]
    notes = ["P-values are not corrected for the number of variables."]
    if account.n_variables > len(rows):
        notes.insert(0, f"These are the first {len(rows)} of {account.n_variables:,}.")
    return _table(heading, rows) + _each("p", [" ".join(notes)])


def _quantity(finding: Finding) -> str:
    """Return what a map of the finding should colour: the first way in which it differs."""
    aspect = finding.comparison.aspects[:1] if finding.comparison else []
    if aspect in (["wider"], ["narrower"], ["mixed spread"]):
        return "spread_ratio"
    return "shape_distance" if aspect == ["shape"] else "shift"


def _chosen_cell(test: HypothesisResult, account: Account, first: Finding) -> tuple[Finding, str]:
    """Return the finding whose cell the panels show, and the reason for it."""
    if account.verdict == DIFFER:
        return first, "has the most evidence"
    cell = account.remedy.cell if account.remedy else None
    cell = account.strays[0].cell if account.strays else cell
    if cell is None or not test.n_tests[cell]:
        return first, "has the least p-value, and is no finding"
    _, samples, _ = leading_samples(test, np.array([cell]))
    return replace(first, cell=cell, samples=samples), "keeps the verdict open"


def _figures(fit: Fit, account: Account) -> Iterator[str]:
    """Yield the figures. Those of one variable are all of the pair that its finding speaks of."""
    try:
        from .plots import drawing
    except ImportError as error:
        yield _each("p", [error])
        return
    from matplotlib.figure import Figure

    test, layout, differ = HypothesisResult(fit), fit.layout, account.verdict == DIFFER
    tested = [finding for finding in account.findings if test.n_tests[finding.cell]]
    if not tested:
        return
    first, has_statistics = tested[0], DifferenceResult(fit).known
    shown, reason = _chosen_cell(test, account, first)
    wanted = []
    if account.n_variables > 1 and not math.isnan(first.pvalue):
        wanted.append(("ranking", first))
    for finding in tested[:_MAPS]:
        has_map = drawing.has_map(drawing.cell_numbers(layout, finding.cell))
        if has_map and (finding.differs or finding is first):
            wanted.append(("map", finding))
    if has_statistics:
        wanted += [(kind, shown) for kind in ("distributions", "quantiles", "traces")]
    if differ and (account.n_samples > 2 or not has_statistics):
        wanted.append(("pairs", shown))
    if account.nearest:
        wanted.append(("closest", first))
    if account.quantiles and drawing.has_map(drawing.cell_numbers(layout, first.cell)):
        wanted.append(("quantile_shift", first))

    for kind, finding in wanted:
        figure = Figure((6, 4.2), layout="compressed" if kind == "map" else "constrained")
        ax, image = figure.subplots(), io.BytesIO()
        numbers = drawing.cell_numbers(layout, finding.cell).squeeze()
        quantity = _quantity(finding) if has_statistics else "distance"
        kind, quantity = ("map", kind) if kind == "quantile_shift" else (kind, quantity)
        samples = drawing.later_first(test, finding.samples) if kind == "map" else finding.samples
        view = drawing.View(numbers, finding.cell, samples, differ, quantity)
        drawing.draw(test, kind, ax, view)
        figure.savefig(image, format="png", **_PICTURE)
        place = naming.place_among_others(layout, finding.cell)
        title = " ".join(ax.get_title("left").split())
        caption = _CAPTIONS[kind].format(
            quantity=_QUANTITIES.get(quantity, "distribution"),
            of=f" of {title}" if title else "",
            pair=" and ".join(naming.sides(fit, finding.samples)),
            where=f" of {place}, which {reason}" if place else "",
        )
        source = base64.b64encode(image.getvalue()).decode()
        picture = f'<img alt="{_text(caption)}" src="data:image/png;base64,{source}">'
        yield f"<figure>{picture}<figcaption>{_text(caption)}</figcaption></figure>"


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_setting(item)}" for key, item in value.items())[:300]
    if hasattr(value, "dims"):
        return f"an array over {', '.join(map(str, value.dims))}"
    return describe(value) if hasattr(value, "cdf") else " ".join(str(value).split())[:300]


def _outcome(account: Account) -> str:
    """Return what the page says under its title, and a notebook under the verdict."""
    clauses = filter(None, [sentences.evidence(account), sentences.drift_clause(account)])
    parts = [_each("p", [f"Evidence: {'; '.join(clauses)}.", *sentences.stray_runs(account)])]
    for finding in account.findings:
        if finding.differs:
            name = f"<b>{_text(finding.variable)}</b>: " if finding.variable else ""
            parts.append(f"<p>{name}{_text(sentences.finding(finding, account))}</p>")
            if regions := [sentences.region(area, account.cell_noun) for area in finding.regions]:
                parts.append(f"<ul>{_each('li', regions)}</ul>")
            if len(parts) > 2 * _MAPS:
                break
    tests, advice = (" ".join(x(account)) for x in (sentences.single_tests, sentences.what_next))
    return "".join(parts) + _each("p", filter(None, [tests, *sentences.estimated(account), advice]))


def notebook(fit: Fit) -> str:
    """Return the verdict and the leading findings, as a piece of HTML."""
    account = account_of(fit)
    style = f"border-left: .4rem solid {_COLOURS.get(account.verdict, _NEUTRAL)}; padding: 0 1rem"
    closing = _each("p", [*summary.flag_lines(fit, account.flags), summary.heading(fit)])
    title = f"<h4>Verdict: {account.verdict}</h4>"
    return f'<div style="{style}">{title}{_outcome(account)}{closing}</div>'


def page(fit: Fit) -> str:
    """Return the report as HTML."""
    account = account_of(fit, _ROWS, _REGIONS)
    read = _each("p", [summary.heading(fit), *summary.step_lines(fit)])
    sections = {
        "Figures": f'<div class="figures">{"".join(_figures(fit, account))}</div>',
        "Ranking": _ranking(account),
        "Flags": _each("p", summary.flag_lines(fit, account.flags) or ["Nothing is flagged."]),
        "What was read": f"{read}<ul>{_each('li', fit.layout.reading[:40])}</ul>",
        "Settings": _each("p", [summary.covariance_line(fit)])
        + _table(["parameter", "value"], ((k, _setting(x)) for k, x in fit.params.items())),
    }
    body = "\n".join(f"<h2>{title}</h2>\n{content}" for title, content in sections.items())
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<link rel="icon" href="data:,">'
        f"<title>wassertest: {account.verdict}</title><style>{_STYLE}</style></head>\n"
        f'<body style="--verdict: {_COLOURS.get(account.verdict, _NEUTRAL)}">'
        f"<h1>Verdict: {account.verdict}</h1>\n{_outcome(account)}\n{body}\n"
        f"<footer><p>wassertest {__version__}</p></footer></body></html>\n"
    )


def write(fit: Fit, path: str | os.PathLike[str]) -> None:
    """See `W1Test.report`."""
    with replacing(path, fit.layout.sources) as draft:
        draft.write_text(page(fit), "utf-8", "backslashreplace")
