"""An account in words. Nothing here looks at a fit, or at another sentence."""

import math

from ...wording import BURN_IN, VARIABLES, Phrase, argument, count, listing
from ..naming import amount
from ..overall import DIFFER, SETTLED_SIZE
from .caveats import Flag, Missed, Remedy
from .comparison import MOST_RATIO, Comparison
from .differences import LISTED, Finding, Region
from .estimates import QuantileShift
from .whole import Account, Done

_LARGE = 0.5  # standard deviations
_SAME = 0.2  # likewise
_LEAST_RATIO = 1.02  # of spreads
_CORRECTIONS = {
    "bonferroni": "Bonferroni's correction",
    "holm": "Holm's correction",
    "fdr_bh": "false discovery rate by Benjamini and Hochberg",
    "fdr_by": "false discovery rate by Benjamini and Yekutieli",
    "max": "simultaneous threshold",
}
_FAULTS = {
    "missing": "a run or the reference has too few values and was left out; check the input",
    "constant": "a run never changes; check that it ran",
    "fixed": "the same throughout each run, as a fixed parameter is",
    "rare": "nearly always one value, with too few events to compare",
    "prescribed": "the same in every run, as a prescribed field is; it does not count",
    "short": "too few independent stretches, or extremes that dominate",
    "weights": "the weights are so uneven that few steps count",
    "nonstationary": (
        "the runs drift apart, cover different parts of a forcing, or share a trend that dwarfs "
        "their noise"
    ),
    "apart": "the groups drift apart",
    "untested": "no test was possible",
    "dependent": "runs repeat or track one another; drop copies and shared stretches",
}


_STRAYS = {
    "extreme": "has values far outside the range that it is compared with",
    "member": "lies far from the other members",
    "frozen": "is frozen: it stays at one value, or nearly, where the others vary",
    "changed": "differs where the other runs all have the same values",
    "lost": "has missing values (NaN) where the baseline has data",
}


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def percent(share: float) -> str:
    """Return a share in whole per cent, which is 0 only for none at all."""
    return "under 1%" if 0 < share < 0.005 else f"{share:.0%}"


def _p(pvalue: float) -> str:
    return f"{pvalue:.2g}" if pvalue else "under 1e-300"


def evidence(account: Account) -> str:
    """Return the overall p-value."""
    if not math.isnan(account.pvalue):
        return f"overall p-value {_p(account.pvalue)}"
    return "no p-value can be trusted" if account.rejections.n_tests else "no test was possible"


def drift(noun: str, n_samples: int, where: str) -> str:
    """Return the clause that says that the runs drift."""
    if n_samples == 1:
        return f"the run drifts{where}, so it has no one distribution"
    return f"the {noun} drift apart{where}, so they do not sample one distribution throughout"


def drift_clause(account: Account) -> str:
    """Return `drift`; "" if they do not."""
    tested = count(account.rejections.cells_tested, account.cell_noun)
    where = f" in {account.drifting_cells:,} of {tested}" if account.n_cells > 1 else ""
    return drift(account.sample_noun, account.n_samples, where) if account.drifting_cells else ""


def headline(account: Account) -> str:
    """Return the verdict's line."""
    clauses = f"Verdict: {account.verdict} ({evidence(account)})", drift_clause(account)
    return "; ".join(filter(None, clauses)) + "."


def _size(value: float, compared: Comparison) -> str:
    """Return an amount; in standard deviations too if it has no units."""
    if compared.units or not compared.deviation > 0:
        return amount(value, compared.units)
    deviations = f"{value / compared.deviation:.2g}"
    noun = "standard deviation" if deviations == "1" else "standard deviations"
    return f"{amount(value, '')} ({deviations} {noun})"


def _spread(aspect: str, than: str, compared: Comparison) -> str:
    ratio = compared.spread_ratio
    if not 2 / MOST_RATIO < ratio < MOST_RATIO / 2:
        return f"{aspect}{than} ({'it' if aspect == 'narrower' else compared.other} never changes)"
    # Tails can make the standard deviation say the opposite of the ranks.
    if (ratio if aspect == "wider" else 1 / ratio) < _LEAST_RATIO:
        return f"{aspect}{than} in its bulk"
    return f"{aspect}{than} ({ratio:.3g} times the spread)"


def _predicate(compared: Comparison, than: str = "") -> str:
    """Return how the subject differs. The first aspect says what it is compared with."""
    words = []
    for k, aspect in enumerate(compared.aspects):
        if aspect in ("higher", "lower") and not math.isnan(compared.median_shift):
            size = amount(abs(compared.median_shift), compared.units)
            words.append(f"{aspect}{than} by {size} in the median")
        elif aspect in ("higher", "lower"):
            words.append(f"{aspect}{than} by {_size(abs(compared.shift), compared)}")
        elif aspect == "mixed":
            size = _size(compared.absolute_shift, compared)
            words.append(f"higher{than} in some places and lower in others, by {size}")
        elif aspect == "mixed spread":
            words.append(f"wider{than} in some places and narrower in others")
        elif aspect == "fixed":
            words.append(f"fixed at another value{than}, {_size(compared.distance, compared)} away")
        elif aspect in ("wider", "narrower"):
            words.append(_spread(aspect, than, compared))
        elif aspect == "shape":
            size = amount(compared.shape_distance, compared.units)
            how = " and ".join(compared.aspects[k + 1 :])
            shape = f"of another shape{than}{f', with {how}' if how else ''}"
            words.append(f"{shape} (a distance of {size} at one mean and spread)")
        than = ""
    text = " and ".join(words) or f"at a distance of {amount(compared.distance, compared.units)}"
    moved = {"higher", "lower", "mixed", "fixed"} & set(compared.aspects) or not compared.aspects
    if not (moved or compared.absolute_shift > _SAME * compared.deviation):
        text += ", with about the same mean"
    return f"{text}: its observables are {compared.meaning}" if compared.meaning else text


def comparison(compared: Comparison) -> str:
    """Return a clause such as "run 3 is higher than run 1 by 0.3 K"."""
    text = f"{compared.subject} is {_predicate(compared, f' than {compared.other}')}"
    return text if compared.aspects else f"{text} from {compared.other}"


def region(area: Region, noun: str) -> str:
    """Return a line on one region."""
    size = f" ({count(area.n_cells, noun)})" if area.n_cells > 1 else ""
    return f"{area.extent}{size}: {_predicate(area.comparison)}."


def finding(result: Finding, account: Account) -> str:
    """Return how one variable differs, without its name; "" if it does not."""
    if result.comparison is None:
        return ""
    noun, main = account.sample_noun, comparison(result.comparison)
    if result.given_others:
        return (
            f"Given the other variables that it is correlated with, {result.comparison.subject} is "
            f"{result.given_others} than {result.comparison.other}. By itself it hardly differs."
        )
    if result.n_cells > 1:
        cells = count(result.n_cells, account.cell_noun)
        if result.n_compared < result.n_cells:
            main = f"where the difference is clear, in {result.n_compared:,} of {cells}, {main}."
        else:
            main = f"on average over {cells}, {main}."
        if account.n_samples > 2 and account.rejections.two_sample:
            main += f" Of all pairs of {noun}, that one has the most evidence."
        return _capital(main)
    if result.n_outliers:
        others = account.n_samples - result.n_outliers
        verb = "stands" if result.n_outliers == 1 else "stand"
        odd = listing(result.outliers, LISTED, result.n_outliers)
        if 1 < result.n_outliers <= LISTED:
            odd = f"{', '.join(result.outliers[:-1])} and {result.outliers[-1]}"
        return f"{_capital(odd)} {verb} apart from the other {others} {noun}. {_capital(main)}."
    if len(result.clusters) == account.n_samples:
        return f"No two {noun} agree. {_capital(main)}."
    if len(result.clusters) > 1:
        sizes = listing(result.clusters, LISTED)
        sets = f"The {noun} fall into {len(result.clusters)} sets that agree, of the sizes {sizes}."
        return f"{sets} {_capital(main)}."
    return f"{_capital(main)}."


def stray_runs(account: Account) -> list[str]:
    """Return a line for each of the first runs that stray."""
    lines = []
    for stray in account.strays[:LISTED]:
        where = f", in {stray.place}" if stray.place else ""
        lines.append(f"{_capital(stray.run)} {_STRAYS[stray.cause]}{where}.")
    if (further := len(account.strays) - LISTED) > 0:
        lines.append(f"And {count(further, 'more such finding')}.")
    return lines


def what_differs(account: Account) -> list[str]:
    """Return a line for each variable that differs, and indented ones for its regions."""
    lines = []
    for result in account.findings:
        if result.differs:
            text = ": ".join(filter(None, [result.variable, finding(result, account)]))
            if account.done.slices:  # none of the user's variables, so give it as it is selected
                text = f"observable={text}"
            if account.n_variables > 1:
                text += f" Its p-value is {_p(result.pvalue)}."
            lines.append(text)
            lines += [f"  {region(area, account.cell_noun)}" for area in result.regions]
            if result.n_further_regions:
                lines.append(f"  And {count(result.n_further_regions, 'more region')}.")
    return lines


def rule(correction: str | None, over_all_cells: bool, cells: int, tests: int, noun: str) -> str:
    """Return how the single tests were corrected for their number; "" if there is only one."""
    if tests == 1:
        return ""
    if correction is None or (tests == cells and not over_all_cells):
        return "not corrected for the number of tests"
    scope = f" over all {noun}s" if over_all_cells else f" within each {noun}"
    return _CORRECTIONS[correction] + (scope if cells > 1 else "")


def single_tests(account: Account) -> list[str]:
    """Count the rejections, and say what they mean beside the verdict."""
    tests, noun = account.rejections, account.cell_noun
    together = account.verdict == DIFFER and not account.strays
    if together and account.by_aspects and not tests.n_rejected:
        return [
            "No test of W1 rejects, as W1 sees little but shifts of the mean. The verdict also "
            "weighs the location, the spread, the skew and the tails, on ranks."
        ]
    if tests.n_tests <= 1 or not (tests.n_rejected or together):
        return []
    how = rule(tests.correction, tests.over_all_cells, tests.cells_tested, tests.n_tests, noun)
    compared = f"pairs of {account.sample_noun}" if tests.two_sample else account.sample_noun
    counted = f"{tests.cells_rejected:,} of {count(tests.cells_tested, noun)}"
    if tests.cells_tested == 1:
        counted = f"{tests.n_rejected:,} of {tests.n_tests:,} {compared}"
    if not tests.n_rejected:
        return [f"No single test rejects at level {tests.alpha:g} ({how}); together they do."]
    lines = [f"Tested one by one, {counted} show a difference at level {tests.alpha:g} ({how})."]
    if account.verdict != DIFFER and tests.n_distrusted:
        lines.append(f"The flags put {tests.n_distrusted:,} of these rejections in doubt.")
    elif account.remedy and account.remedy.cause == "offset":
        pass
    elif account.verdict != DIFFER:
        lines.append("Among so many tests that is within chance, and no finding.")
    elif tests.cells_tested > 1 and not tests.over_all_cells and tests.correction:
        where = ", given to the baseline," if account.done.baseline else ""
        lines.append(
            f"By chance alone, up to {100 * tests.alpha:g}% of the {noun}s would; "
            f"{argument('family', 'all')}{where} corrects for that."
        )
    return lines


def _quantile_line(shift: QuantileShift, confidence: str, noun: str) -> str:
    of = f" of {shift.variable}" if shift.variable else ""
    start = f"Quantile {shift.quantile:g}{of}"
    if not shift.n_known:
        return f"{start}: no estimate, as {shift.reason}."
    size = amount(shift.estimate, shift.units)
    start += f": {shift.subject} less {shift.other} is {size}"
    if shift.n_cells == 1:
        ends = f"{amount(shift.lower, '')} to {amount(shift.upper, '')}"
        return f"{start} ({confidence} interval {ends})."
    lacking = shift.n_cells - shift.n_known
    return (
        f"{start} on average over {count(shift.n_known, noun)}. Its {confidence} interval lies "
        f"above 0 in {shift.n_higher:,} of them, and below in {shift.n_lower:,}."
    ) + (f" In {lacking:,} more, {shift.reason}." if lacking else "")


def estimated(account: Account) -> list[str]:
    """Return the lines on the chosen quantiles, and on the nearest run."""
    confidence = f"{100 * (1 - account.rejections.alpha):g}%"
    said = [_quantile_line(shift, confidence, account.cell_noun) for shift in account.quantiles]
    if found := account.nearest:
        others = found.runs[1:] and f"it could also be {listing(found.runs[1:], LISTED)}"
        said.append(
            f"Nearest to the reference is {found.runs[0]}, at a distance of "
            f"{amount(found.distance, found.units)}. At {confidence} confidence, "
            f"{others or 'every other run is further'}."
        )
    return said


def _missed(missed: Missed | None, account: Account) -> list[str]:
    unproved = f"That does not prove {'them equal' if account.done.dated else 'convergence'}"
    if missed is None:
        return [f"{unproved}: a difference could have been missed."]
    size = amount(missed.distance, missed.units) + (missed.place and f" in {missed.place}")
    text = f"{size}, or {missed.deviations:.2g} standard deviations, could have been missed"
    if account.n_cells > 1:
        typical = f"{missed.typical_deviations:.2g} standard deviations"
        text += f"; in a typical {account.cell_noun}, {typical}"
    lines = [f"{unproved}: a distance of up to {text}."]
    on_a_grid = account.n_variables < account.n_cells
    if (missed.typical_deviations if on_a_grid else missed.deviations) > _LARGE:
        more = "members" if account.done.groups else "steps"
        more += ", of the reference too," if account.done.reference else ""
        halved = f"Four times the {more} would halve it"
        lines.append(f"That is large, so this verdict says little. {halved}.")
    return lines


def _drop_more(done: Done) -> str:
    advice = {"none": f"drop their starts with {BURN_IN}", "given": f"raise {BURN_IN}"}
    return advice.get(done.burn_in, "")


def drift_advice(done: Done, n_samples: int) -> str:
    """Say what to do about runs that drift."""
    if done.dated:
        return "The distributions change with time, so compare one period at a time."
    settle = ", or ".join(filter(None, [_drop_more(done), "run longer"]))
    if n_samples == 1 or done.segments:
        return f"If that is a transient, {settle}."
    return (
        "If the runs drift apart because they are forced differently, the difference changes with "
        f"time. If they have not yet settled, {settle}."
    )


def _remedy(remedy: Remedy, done: Done) -> str:
    leave_out = f"leave it out by naming the others with {VARIABLES}"
    time = f" ({remedy.duration})" if remedy.duration else ""
    longer = f"run about {remedy.number:,} more steps{time}"
    match remedy.cause:
        case "transient":
            where = Phrase(" of Segments", "") if done.segments else ""
            more = "" if done.burn_in == "none" else " that are left"
            return f"drop the first {remedy.number:,} steps{time}{more}, with {BURN_IN}{where}"
        case "nonstationary":
            forced = "keep the steps that all have"
            forced += "" if done.anomalies else ", or take anomalies"
            drop = f", and {_drop_more(done)}" if _drop_more(done) else ""
            if done.dated:
                return f"test a shorter period, {forced}"
            return f"{longer}{drop}; under forcing, {forced}"
        case "dependent":
            return "run 1 more member, with a seed of its own, for each that repeats another"
        case "constant":
            stuck = count(remedy.number, "run")
            return f"replace the {stuck} that never changed; if that is by design, {leave_out}"
        case "missing":
            return f"run {count(remedy.number, 'more member')} in place of those that lack data"
        case "fixed" | "rare":
            return f"{leave_out}: it is {_FAULTS[remedy.cause]}"
        case "weights":
            return "sample closer to the target, so that the weights are more even"
        case "reference":
            return f"give a reference of about {remedy.number:,} more steps{time}"
        case "no reference":
            return f"give a reference that has data there, or {leave_out}"
        case "members":
            return f"run about {count(remedy.number, 'more member')}"
        case "offset":
            return f"{longer} of each, or add runs"
        case "nothing varies":
            return "pass runs that have data, and that vary"
    return f"{longer} of each"


def what_next(account: Account) -> list[str]:
    """Return what qualifies the verdict, and what to do."""
    lines, done, several = [], account.done, account.n_cells > 1
    if suspect := account.suspect:
        where = f" for {suspect.place}" if several else ""
        lines.append(
            f"The p-value{where} is {suspect.pvalue:.2g}, but it is flagged {suspect.status!r} and "
            "may be far too small, so it does not count."
        )
    if remedy := account.remedy:
        if remedy.cause == "slow":
            where = f" of {remedy.place}" if remedy.place else ""
            start = "All" if suspect or account.drifting_cells else "Nothing was found, but all"
            lines.append(
                f"{start} runs together may hold as few as "
                f"{remedy.independent_samples:.0f} independent samples{where}, where "
                f"{SETTLED_SIZE} are wanted."
            )
        elif remedy.cause == "transient":
            lines.append("There is a transient at the start.")
        elif remedy.cause == "offset":
            lines.append("W1 shows a difference, but slow variation could account for it.")
        elif account.flagged and not (suspect or account.drifting_cells):
            share = f"{percent(account.flagged)} of the data"
            flagged = repr(remedy.place) if remedy.place else share if several else "the result"
            lines.append(f"Nothing was found, but {flagged} is flagged.")
        lines.append(f"To settle it, {_remedy(remedy, done)}.")
    if account.drifting_cells and not (remedy and (done.segments or remedy.cause == "transient")):
        lines.append(drift_advice(done, account.n_samples))
    if remedy and remedy.cause == "transient":
        return lines
    if account.verdict != DIFFER and account.strays:
        lines.append("No p-value can be trusted there. Find what went wrong, and run it again.")
    elif account.verdict != DIFFER and not remedy:
        lines += _missed(account.missed, account)
    elif account.verdict == DIFFER and not (done.tolerance or account.strays):
        how = Phrase("equivalent(tolerance)", "--tolerance")
        lines.append(f"To learn whether the differences are small enough for you, use {how}.")
    if account.only_in_location:
        lines.append(
            "The difference is in the location alone. With so few runs, variation that is slower "
            "than they are long would look the same."
        )
    if done.segments and done.trend_removed:
        how = Phrase("Anomalies(trend=False)", "--no-trend")
        lines.append(
            f"A trend was removed, so a drift that all runs share was not tested; see {how}."
        )
    elif account.shared_course and not done.segments and account.verdict != DIFFER:
        how = Phrase("preprocessing.Segments", "'wassertest converged'")
        lines.append(
            "All runs rise and fall together, as under a seasonal cycle or a trend. That is taken "
            f"for forcing, and is no difference between them; {how} tests for a change in time."
        )
    return lines


def flag(fault: Flag, noun: str, n_cells: int) -> str:
    """Return a clause on one fault."""
    status = "" if fault.status == "ok" else f", as {fault.status!r}"
    cells = fault.example if fault.n_cells == 1 else count(fault.n_cells, noun)
    return f"{cells if n_cells > 1 else 'the result'}{status} ({_FAULTS[fault.cause]})"
