"""The assertion: the two sides agree, so do the chains of each, and there is enough to tell."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import stats

from ..estimators.groups import EnsembleW1Test
from ..estimators.hypothesis import W1Test
from ..estimators.one_sample import OneSampleW1Test
from ..estimators.pairwise import PairwiseW1Test
from ..estimators.two_sides import join, pooled
from ..inputs.prepare import Ensemble
from ..inputs.references import is_distribution
from ..numerics.diagnostics.faults import LEAST_STEPS, STATUSES
from ..preprocessing.base import Transformer
from ..results import equivalence, naming
from ..results.overall import DIFFER, NO_DIFFERENCE, OverallResult
from ..results.summary import ignoring_flags
from . import joint
from .chains import crashed_chains, read_chains, transformed

_SIDE_SHARE = 0.1  # of the level, for the agreement within each side
# The shift that is found half of the time is about Student's critical value times the standard
# error. These say how both follow from the effective sample size; they were fitted to AR(1) data.
_ERROR_FACTOR, _SAMPLES_A_DOF, _FEWEST_DOF = 1.3, 8, 8
_GROWTHS = 1.1 ** np.arange(200)  # of the chains, that are tried
_MARGIN = 2  # on the steps that are advised, since short chains overrate their sample size


def _within_side(chains: Ensemble, options: dict[str, Any]) -> W1Test | None:
    """Return the test of one side's chains against one another, if there can be one."""
    if chains.lengths.size < 2 or chains.lengths.min() < LEAST_STEPS:
        return None
    own: dict[str, Any] = options | {"alpha": options["alpha"] * _SIDE_SHARE, "family": "pairs"}
    if own.get("calibration") == "pooled":
        del own["calibration"]
    return PairwiseW1Test(**own).fit(chains)


def _disagree(within: W1Test) -> bool:
    """Return whether chains differ, or repeat one another. That each is short is no fault."""
    overall = OverallResult(within._fit)
    repeated = overall.estimate.status == STATUSES.index("dependent")
    differ = overall.verdict == DIFFER or overall.could_be_slow or bool(overall.strays)
    return differ or overall.share(repeated) > 0.5


def _are_forced(within: W1Test) -> bool:
    covariance = OverallResult(within._fit).test.covariance
    return covariance.beyond_chance(covariance.estimate.shared_drift)


def _between_sides(
    sides: dict[str, Ensemble], forced: bool, options: dict[str, Any]
) -> Iterator[W1Test]:
    """Yield the test of two sides, and then that of their joint distribution if it is another.

    Snapshots have no order in time, and a trend would repeat at other steps on each side if their
    runs were joined. These are pooled as the members of groups instead.
    """
    if forced and len({side.lengths.size for side in sides.values()}) > 1:
        options = {"calibration": "pooled"} | options
    snapshots = min(side.lengths.min() for side in sides.values()) < LEAST_STEPS
    if snapshots or options.get("calibration") == "pooled":
        both, groups = join(sides)
        test: W1Test = EnsembleW1Test(**options).fit(both, groups)
    else:
        both, groups = join({name: pooled(side, name) for name, side in sides.items()})[0], None
        test = PairwiseW1Test(**options).fit(both)
    yield test
    if sliced := joint.of_slices(test, both, groups, forced):
        yield sliced


def _too_short(test: W1Test, sides: dict[str, Ensemble]) -> str:
    """Say so, if a shift of one standard deviation would be missed half of the time."""
    overall = OverallResult(test._fit)
    counts, sizes = overall.test.counts, overall.estimate.effective_size
    cells = np.flatnonzero((overall.weights > 0) & (sizes > 0) & ~np.isnan(counts).any(axis=1))
    if not cells.size:
        return ""
    # The least of many estimates is too small, by as much as a chi-square varies.
    dofs = overall.test.null.student_dof[cells].clip(1, 1e6)
    allowance = (stats.chi2.isf(0.5 / cells.size, dofs) / dofs).clip(1)
    per_step = allowance * sizes[cells] / test._fit.trajectories.counts[cells].mean(axis=1)
    independent = per_step[:, None] * counts[cells]
    worst = int((1 / independent).sum(axis=1).argmax())
    grown = _GROWTHS[:, None] * independent[worst]
    dof = np.maximum(grown.min(axis=1) / _SAMPLES_A_DOF, _FEWEST_DOF)
    critical = stats.t.isf(test._fit.params["alpha"] / cells.size / 2, dof)
    shifts = critical * _ERROR_FACTOR * np.sqrt((1 / grown).sum(axis=1))
    if shifts[0] <= 1:
        return ""
    growth = _MARGIN * _GROWTHS[np.argmax(shifts <= 1)]
    steps = {name: math.ceil(growth * side.lengths.sum()) for name, side in sides.items()}
    needs = " and ".join(f"{number:,} steps in {name}" for name, number in steps.items())
    place = naming.place(test._fit.layout, int(cells[worst]))
    return (
        f"Too short to tell: a shift of one standard deviation{f' in {place}' if place else ''} "
        f"would be missed half of the time or more. It needs about {needs}, all chains together.\n"
    )


def _drifts_by_chance(overall: OverallResult) -> np.ndarray:
    """Return the cells that are flagged for a drift that is not significant at its level."""
    level = overall.fit.params["alpha"] / 2 / max(np.count_nonzero(overall.weights), 1)
    return overall.estimate.drifting & (overall.estimate.drift_pvalue > level)


def _passes(test: W1Test) -> bool:
    """Return whether it found no difference, but for `_drifts_by_chance`."""
    overall = OverallResult(test._fit)
    cells = overall.doubtful & (overall.weights > 0)
    if overall.verdict == NO_DIFFERENCE:
        return True
    if (
        overall.hints_at_a_difference
        or not cells.any()
        or test._fit.plan.groups
        or overall.too_slow.any()
    ):
        return False
    return bool(_drifts_by_chance(overall)[cells].all())


def _joint_failure(sliced: W1Test) -> str:
    """Say so, if the slices show a difference. One odd chain among several shows as a drift."""
    overall = OverallResult(sliced._fit)
    drifts = overall.estimate.drifting & ~_drifts_by_chance(overall) & (not sliced._fit.plan.groups)
    if not (overall.hints_at_a_difference or drifts.any()):
        return ""
    may = "" if overall.verdict == DIFFER else "may "
    return f"The joint distributions {may}differ.\n{sliced.summary()}"


def _not_within(test: W1Test, tolerance: Any, relative: bool) -> str:
    """Say so, if some distance is not shown to be under the tolerance."""
    shown = test._shown_under(tolerance, relative)
    if equivalence.all_shown(test._fit, shown):
        return ""
    number, total = equivalence.tally(test._fit, shown)
    return f"Not shown to be within the tolerance: {total - number:,} of {total:,} distances.\n"


def _failure(
    a: Any, b: Any, tolerance: Any, relative: bool, steps: Any, options: dict[str, Any]
) -> str:
    """Return why the assertion fails; "" if it passes."""
    params = EnsembleW1Test(**options).get_params(deep=False)
    given = {"a": a} if is_distribution(b) else {"a": a, "b": b}
    if joint.is_multivariate(b):
        given = joint.with_draws(read_chains(a, params), b, params["random_state"])
        b, params["burn_in"], options = given["b"], 0, {"covariance": joint.UNFORCED} | options
    given = transformed(given, steps, params)
    sides = {name: read_chains(side, params) for name, side in given.items()}
    options = options | {"burn_in": 0, "period": params["period"]}
    for name, side in sides.items():
        if crashed := crashed_chains(side):
            return (
                f"Chain {crashed[0]!r} of {name} ends in missing values (NaN), or has little else. "
                "If they only pad it, pass the chains as a list."
            )
    within = {name: x for name, side in sides.items() if (x := _within_side(side, options))}
    if is_distribution(b):
        tests: Iterator[W1Test] = iter([OneSampleW1Test(b, **options).fit(pooled(sides["a"], "a"))])
    else:
        tests = _between_sides(sides, any(map(_are_forced, within.values())), options)
    test = next(tests)
    if tolerance is not None:
        if problem := _not_within(test, tolerance, relative):
            return problem + test.summary()
    elif test.verdict_ == DIFFER:
        return test.summary()
    elif (sliced := next(tests, None)) and (problem := _joint_failure(sliced)):
        return problem
    for name, chains in within.items():
        if _disagree(chains) and (tolerance is None or _not_within(chains, tolerance, relative)):
            return f"The chains of {name} do not agree, or are not independent.\n{chains.summary()}"
    if tolerance is None and (problem := _too_short(test, sides)):
        return problem + test.summary()
    return "" if tolerance is not None or _passes(test) else test.summary()


def assert_same_distribution(
    a: Any,
    b: Any,
    *,
    alpha: float = 0.001,
    tolerance: Any = None,
    steps: Sequence[Transformer] = (),
    **options: Any,
) -> None:
    """Raise an AssertionError unless `a` and `b` appear to sample one distribution.

    Each side's chains are joined end to end, so the power grows with all their draws. They must
    also agree with one another. With 2 to 100 parameters the joint distribution is tested too,
    unless `b` gives only the marginal ones or there is a `tolerance`.

    Parameters
    ----------
    a, b : chain or chains
        An array is ``(chain, draw[, parameter])``; one of the shape ``(n,)`` or ``(n, 1)`` is one
        chain. A dict's keys are parameters, and a list's items are chains. Otherwise they are
        anything that `fit` takes. `b` may be a SciPy distribution, or a dict of them by parameter,
        or a multivariate one over the parameters in their order.
    alpha : float, default 0.001
        The level: about the share of sound cases that fail.
    tolerance : float, dict or DataArray, optional
        If given, it passes only if the distance is shown to be under this, whatever the verdict.
    steps : sequence of transformers
        From `wassertest.preprocessing`. As for `Baseline`, they learn from `b` and apply to both.
    **options
        With ``relative=True`` the tolerance is in standard deviations. The others go to the test:
        `OneSampleW1Test` for a distribution, and else `PairwiseW1Test`. Runs of under 8 steps, and
        ``calibration="pooled"``, get `EnsembleW1Test`.

    Raises
    ------
    AssertionError
        With the test's summary, unless the verdict is "no difference". Also if a chain ends in NaN,
        or if there is too little to find a shift of one standard deviation half of the time.
    TypeError, ValueError
        If the data or an option cannot be used.

    See Also
    --------
    wassertest.w1_test : The p-value, without the assertion.
    wassertest.Baseline : Check against a stored ensemble.

    Examples
    --------
    >>> from wassertest import systems
    >>> from wassertest.testing import assert_same_distribution
    >>> process = systems.ma3()
    >>> a, b = process.simulate(2, 2000, random_state=0).x.values
    >>> assert_same_distribution(a, b)
    >>> assert_same_distribution(a, process.marginal(), tolerance=0.3, relative=True)
    """
    __tracebackhide__ = True  # pytest then shows the caller's line
    relative = options.pop("relative", False)
    if relative and tolerance is None:
        raise ValueError("relative=True needs a tolerance.")
    if is_distribution(a) or joint.is_multivariate(a):
        raise TypeError("The distribution must be the second argument; swap a and b.")
    with ignoring_flags():  # the message names them
        failure = _failure(a, b, tolerance, relative, steps, {"alpha": alpha, **options})
    if failure:
        raise AssertionError(failure)
