import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from support import ar1, field

from wassertest import EnsembleW1Test, OneSampleW1Test, PairwiseW1Test


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


@pytest.mark.parametrize("kind", ["auto", "pairs", "null", "difference", "map", "bandwidth"])
@pytest.mark.parametrize(
    "test",
    [
        PairwiseW1Test(),
        EnsembleW1Test(),
        OneSampleW1Test(stats.norm(280)),
        OneSampleW1Test(stats.norm(280), period=9),
    ],
    ids=lambda test: type(test).__name__,
)
def test_every_plot_draws_on_the_given_axes(test, kind, ax, flagged):
    data = field()
    data[:, :, 0, 0], data[:, :, 0, 1] = np.nan, 1
    assert test.fit(data.to_dataset(), [0, 0, 1, 1]).plot(kind, ax=ax) is ax
    ax.figure.canvas.draw()
    assert ax.has_data()
    assert ax.get_xlabel()


def test_the_matrix_marks_the_rejections(ax):
    test = PairwiseW1Test().fit(field())
    test.plot("pairs", ax=ax, cell={"lat": 20, "lon": 5})
    np.testing.assert_array_equal(ax.images[0].get_array(), test.distance_[1, 1])
    marked = sorted(map(tuple, ax.collections[0].get_offsets()))
    assert marked == sorted(map(tuple, np.argwhere(test.decisions_.values[1, 1])))


def test_the_difference_is_that_of_the_distribution_functions(ax):
    x = ar1(3, 500)
    PairwiseW1Test().fit(x).plot("difference", ax=ax, samples=(2, 0))
    nodes, drawn = ax.lines[-1].get_data()
    np.testing.assert_allclose(
        drawn, [(x[2] <= u).mean() - (x[0] <= u).mean() for u in nodes], atol=1e-6
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "pie"}, "kind must be"),
        ({"cell": {"depth": 1}}, "no cell depth=1"),
        ({"kind": "map", "cell": {"lat": 10, "lon": 0}}, "A map needs"),
        ({"kind": "difference", "samples": ("r0", "x")}, "samples must be"),
    ],
)
def test_bad_requests(options, message, ax):
    with pytest.raises(ValueError, match=message):
        PairwiseW1Test().fit(field()).plot(ax=ax, **options)
