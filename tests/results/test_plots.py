import html
import re

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import ar1, field

from wassertest import EnsembleW1Test, OneSampleW1Test, PairwiseW1Test
from wassertest.results.plots.drawing import KINDS


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


@pytest.mark.parametrize("kind", KINDS)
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
    test.fit(data.to_dataset(), [0, 0, 1, 1])
    if kind == "closest" and not isinstance(test, OneSampleW1Test):
        with pytest.raises(ValueError, match="against a reference"):
            test.plot(kind, ax=ax)
        return
    assert test.plot(kind, ax=ax) is ax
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
        ({"kind": "map", "cell": {"lat": 10, "lon": 0}}, "no grid to map"),
        ({"kind": "difference", "samples": ("r0", "x")}, "samples must be"),
    ],
)
def test_bad_requests(options, message, ax):
    with pytest.raises(ValueError, match=message):
        PairwiseW1Test().fit(field()).plot(ax=ax, **options)


def on(kind):
    """Return `field` on a grid of that kind."""
    data = field()
    lat, lon = (x.variable for x in xr.broadcast(data.lat, data.lon))
    curved = data.rename(lat="y", lon="x").drop_vars(["x", "y"])
    curved = curved.assign_coords(
        lat=(("y", "x"), lat.values + lon.values),
        lon=(("y", "x"), (lon.values + 355) % 360 + lat.values / 9),
    )
    mesh = curved.stack(cell=["y", "x"], create_index=False)
    return {"regular": data, "curvilinear": curved, "unstructured": mesh}[kind]


@pytest.mark.parametrize("kind", ["regular", "curvilinear", "unstructured"])
@pytest.mark.parametrize("projected", [False, True])
def test_a_map_has_the_shift_in_colour_and_dots_where_it_is_significant(kind, projected, ax):
    if projected:
        ax = plt.subplots(subplot_kw={"projection": ccrs.Robinson()})[1]
    data = on(kind)
    data.values[3].reshape(300, -1)[:, :2] -= 2
    test = PairwiseW1Test().fit(data)
    test.plot(ax=ax, samples=("r3", "r1"))
    ax.figure.canvas.draw()
    colours, dots = ax.collections
    pair = {"trajectory_a": "r3", "trajectory_b": "r1"}
    np.testing.assert_allclose(colours.get_array().ravel(), test.shift_.sel(pair).values.ravel())
    lat = data.lat.broadcast_like(test.status_).values[test.decisions_.sel(pair).values]
    np.testing.assert_allclose(dots.get_offsets()[:, 1], lat)


@pytest.mark.parametrize("kind", KINDS)
def test_users_text_stays_text(kind, ax):
    labels = ["_a", "$5_%", "$10_% $", "_$d^"]
    data = (
        field()
        .assign_coords(member=labels)
        .assign_attrs(units="$ % of_ $")
        .to_dataset(name="$x^_$")
    )
    if kind == "closest":
        OneSampleW1Test(stats.norm(280)).fit(data).plot(kind, ax=ax)
    else:
        PairwiseW1Test().fit(data).plot(kind, ax=ax, samples=(labels[3], labels[0]))
    ax.figure.canvas.draw()
    if kind in ("difference", "traces", "distributions"):
        assert any(text.get_text().startswith(labels[3]) for text in ax.get_legend().get_texts())


def test_the_report_is_self_contained_and_escaped(tmp_path):
    label = "<script>alert('&')</script>"
    data = field().assign_coords(member=["a", "b", "c", label]).assign_attrs(units=label)
    PairwiseW1Test(period={label: None}).fit(data.to_dataset(name=label)).report(
        tmp_path / "r.html"
    )
    page = (tmp_path / "r.html").read_text()
    assert "<h1>Verdict: differ</h1>" in page
    assert "<script" not in page
    assert html.escape(label) in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert page.count("<img") == 5


def test_a_map_of_levels_round_the_globe_has_its_own_layer_of_missing_cells():
    coords = {"lev": [850, 500], "lat": [-30.0, 0, 30], "lon": np.arange(0.0, 360, 60)}
    data = xr.DataArray(ar1(2, 3, 6, 2, 99), coords, (*coords, "member", "time"))
    data[1, ..., 1, :] += 3
    data[:, 0, 0] = np.nan
    ax = plt.figure().add_subplot(projection=ccrs.Robinson())
    PairwiseW1Test().fit(data).plot(ax=ax)
    assert ax.get_title("left") == "lev=500"
    assert all(layer.get_cmap().get_bad()[3] == 0 for layer in ax.collections)
