"""One test of two series, in the manner of `scipy.stats`."""

from typing import Any, NamedTuple

from ..inputs.references import is_distribution
from .one_sample import OneSampleW1Test
from .pairwise import PairwiseW1Test


class _Pair(NamedTuple):
    statistic: float
    pvalue: float


class W1Result(_Pair):
    """The result of `w1_test`. It is the tuple ``(statistic, pvalue)``."""

    distance: float
    status: str


def w1_test(a: Any, b: Any, **options: Any) -> W1Result:
    """Test whether two autocorrelated series sample the same distribution.

    Parameters
    ----------
    a : array_like
        A series, in the order of time. NaN is a missing value.
    b : array_like or SciPy distribution
        Another series, of any length; or the distribution that `a` should sample.
    **options
        Further parameters of `PairwiseW1Test`, or of `OneSampleW1Test`.

    Returns
    -------
    W1Result
        With ``statistic``, which is ``sqrt(n)`` times the ``distance``; ``pvalue``; and ``status``,
        which is "ok" or a reason to distrust the p-value. It unpacks as ``statistic, pvalue``.

    Raises
    ------
    ValueError
        If a side holds several series. A 2-D array is read as ``(time, observable)``.

    See Also
    --------
    PairwiseW1Test : For more series, or for fields.

    Examples
    --------
    >>> from wassertest import systems, w1_test
    >>> a, b = systems.ma3().simulate(2, 2000, random_state=0).x.values
    >>> w1_test(a, b).pvalue > 0.05, w1_test(a, b + 0.5).pvalue < 0.001
    (True, True)
    """
    if is_distribution(b):
        test: Any = OneSampleW1Test(b, **options).fit({"a": a})
    else:
        test = PairwiseW1Test(**options).fit({"a": a, "b": b})
    if (layout := test._fit.layout).n_cells > 1:
        raise ValueError(
            f"w1_test takes one series a side, but these have the further dimensions "
            f"{layout.sizes}. Use {type(test).__name__}, or EnsembleW1Test for ensembles."
        )
    result = test._result
    pair = W1Result(float(result.statistics([0])[0, 0]), float(result.pvalues[0, 0]))
    pair.distance, pair.status = float(result.distances[0, 0]), str(test.status_.item())
    return pair
