"""One self-contained web page of a fitted test. Its size does not grow with the cells."""

import base64
import html
import io
import math
import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .. import __version__
from ..inputs.references import describe
from . import ranking, summary
from .fit import Fit
from .output import replacing
from .overall import DIFFER, INCONCLUSIVE, OverallResult
from .verdict import verdict_lines

_ROWS, _MAPS = 30, 3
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
_CAPTIONS = {
    "ranking": "The variables, by their evidence.",
    "map": "The difference in the mean. Dots mark the cells that reject.",
    "distributions": "The distributions in the cell with the most evidence.",
    "quantiles": "The same, as quantiles against quantiles.",
    "traces": "Their course in time.",
    "pairs": "All distances in that cell.",
}


def _text(value: Any) -> str:
    return html.escape(str(value))


def _each(tag: str, items: Iterable[Any]) -> str:
    return "".join(f"<{tag}>{_text(item)}</{tag}>" for item in items)


def _table(heading: list[str], rows: Iterable[Iterable[Any]]) -> str:
    body = "\n".join(f"<tr>{_each('td', row)}</tr>" for row in rows)
    return f"<table><tr>{_each('th', heading)}</tr>\n{body}</table>"


def _ranking(fit: Fit, parts: list[ranking.Part]) -> str:
    overall, total = OverallResult(fit), len(fit.layout.by_name())
    rows = []
    for part in parts:
        clear = part.pvalue <= fit.params["alpha"] / total
        words = summary.how_it_differs(fit, part) if clear else ""
        rows.append(
            [
                part.name or "the data",
                "none trusted" if math.isnan(part.pvalue) else f"{part.pvalue:.2g}",
                f"{part.rejected:.0%}",
                f"{overall.share(overall.doubtful, part.cells):.0%}",
                words,
            ]
        )
    found = _table(["variable", "p-value", "rejected", "flagged", "how it differs"], rows)
    note = f"The first {len(parts)} of {total:,}. " * (total > len(parts))
    note += "P-values are not corrected for the number of variables. Shares are of their cells."
    regions = summary.region_lines(fit, parts[0], 8) if overall.verdict == DIFFER else []
    return (
        found
        + _each("p", [note])
        + (f"<h3>Regions</h3><ul>{_each('li', regions)}</ul>" if regions else "")
    )


def _figures(fit: Fit, parts: list[ranking.Part]) -> Iterator[str]:
    try:
        from .plots import drawing
    except ImportError as error:
        yield _each("p", [error])
        return
    from matplotlib.figure import Figure

    test, layout = OverallResult(fit).test, fit.layout
    wanted: list[tuple[str, dict[Any, Any]]] = [("ranking", {})] * (len(parts) > 1)
    tested = [part for part in parts if test.n_tests[part.cells].any()]
    choices = [
        {"observable": layout.cells.indexes["observable"][part.cells[0] // part.cells.size]}
        if layout.sizes.get("observable", 1) > 1
        else {}
        for part in tested[:_MAPS]
    ]
    if drawing.has_map(layout.label(np.arange(layout.n_cells))):
        wanted += [("map", cell) for cell in choices]
    kinds = ["distributions", "quantiles", "traces"] * (fit.findings.portraits is not None)
    wanted += [
        (kind, choices[0])
        for kind in kinds + ["pairs"] * (len(test.sample_names) > 2 or not kinds)
        if choices
    ]
    for kind, cell in wanted if tested else ():
        figure, image = Figure((6, 4.2), layout="constrained"), io.BytesIO()
        drawing.plot(test, kind, figure.subplots(), cell, None)
        figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
        source, caption = base64.b64encode(image.getvalue()).decode(), _text(_CAPTIONS[kind])
        picture = f'<img alt="{caption}" src="data:image/png;base64,{source}">'
        yield f"<figure>{picture}<figcaption>{caption}</figcaption></figure>"


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_setting(item)}" for key, item in value.items())[:300]
    if hasattr(value, "dims"):
        return f"an array over {', '.join(map(str, value.dims))}"
    return describe(value) if hasattr(value, "cdf") else " ".join(str(value).split())[:300]


def page(fit: Fit) -> str:
    """Return the report as HTML."""
    overall, parts = OverallResult(fit), ranking.variables(fit, _ROWS)
    lines, flags = verdict_lines(overall), summary.flag_lines(fit)
    lines[0] = lines[0].removeprefix(f"Verdict: {overall.verdict} (").replace(")", "", 1)
    lines[0] = lines[0][0].upper() + lines[0][1:]
    sections = {
        "What was read": _each("p", [summary.heading(fit), *summary.step_lines(fit)])
        + f"<ul>{_each('li', fit.layout.reading[:40])}</ul>",
        "Ranking": _each("p", summary.rejection_lines(overall)) + _ranking(fit, parts),
        "Figures": f'<div class="figures">{"".join(_figures(fit, parts))}</div>',
        "Flags": _each("p", flags or ["No cell is flagged."]),
        "Settings": _each("p", [summary.covariance_line(fit)])
        + _table(["parameter", "value"], ((k, _setting(x)) for k, x in fit.params.items())),
    }
    body = "\n".join(f"<h2>{title}</h2>\n{content}" for title, content in sections.items())
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<link rel="icon" href="data:,">'
        f"<title>wassertest: {overall.verdict}</title><style>{_STYLE}</style></head>\n"
        f'<body style="--verdict: {_COLOURS.get(overall.verdict, "#0072b2")}">'
        f"<h1>Verdict: {overall.verdict}</h1>\n{_each('p', lines)}\n{body}\n"
        f"<footer><p>wassertest {__version__}</p></footer></body></html>\n"
    )


def write(fit: Fit, path: str | os.PathLike[str]) -> None:
    """See `W1Test.report`."""
    with replacing(path) as draft:
        draft.write_text(page(fit), "utf-8", "backslashreplace")
