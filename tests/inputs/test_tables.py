"""DataFrames, trees, and the rule for bookkeeping. Each table is also tried as a file."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ar1, assert_same

from wassertest import EnsembleW1Test, PairwiseW1Test, open_ensemble, pairwise_w1

X, Y = np.round(ar1(2, 4, 120), 6)
POSTERIOR = xr.Dataset({"a": (("chain", "draw"), X), "b": (("chain", "draw"), Y)})
LONG = POSTERIOR.to_dataframe().reset_index()
TIDY = LONG.melt(["chain", "draw"], var_name="parameter")
WIDE = pd.DataFrame(X.T).add_prefix("run")
TABLES = {
    "long": LONG,
    "shuffled": LONG.sample(frac=1, random_state=0),
    "interleaved, with no steps": LONG.sort_values(["draw", "chain"])[["chain", "a", "b"]],
    "cmdstanpy": LONG.rename(columns={"chain": "chain__", "draw": "iter__"}).assign(
        draw__=range(480)
    ),
    "posterior": LONG.rename(columns={"chain": ".chain", "draw": ".iteration"}),
    "other spellings": LONG.rename(columns={"chain": "Chain ID", "draw": "Sample"}),
    "seeds": LONG.rename(columns={"chain": "seed", "draw": "step"}),
    "tidy": TIDY,
    "tidy, with no steps": TIDY.drop(columns="draw"),
    "tidy, with iterations": TIDY.rename(columns={"draw": "iteration"}),
    "labels and dates": LONG.assign(
        chain=LONG.chain.map("c{}".format),
        draw=pd.Timestamp("2000") + pd.to_timedelta(LONG.draw, "D"),
    ),
    "experiment and member": LONG.assign(
        experiment=np.where(LONG.chain < 2, "p", "q"), chain=LONG.chain % 2
    ),
}


def ordered(data):
    distance = pairwise_w1(data)
    return distance.sortby(["trajectory_a", "trajectory_b", "observable"])


@pytest.mark.parametrize("name", TABLES)
def test_long_tables(name, tmp_path):
    TABLES[name].to_csv(tmp_path / "t.csv")
    for data in (TABLES[name], open_ensemble(tmp_path / "t.csv")):
        assert list(ordered(data).observable) == ["a", "b"]
        np.testing.assert_allclose(ordered(data), pairwise_w1(POSTERIOR))


class InferenceData:
    """What the library relies on in ArviZ's class."""

    posterior, sample_stats = POSTERIOR, POSTERIOR.rename(a="lp")

    def groups(self):
        return ["sample_stats", "posterior"]


TREE = xr.DataTree.from_dict({"sample_stats": POSTERIOR.rename(a="lp"), "posterior": POSTERIOR})
OBJECTS = {
    "groupby": dict(list(LONG.groupby("chain"))),
    "MultiIndex": POSTERIOR.to_dataframe(),
    "concat": pd.concat(
        {k: frame[["a", "b"]].reset_index(drop=True) for k, frame in LONG.groupby("chain")}
    ),
    "two levels of columns": POSTERIOR.to_dataframe().unstack("chain"),
    "nullable": LONG.convert_dtypes(),
    "records": LONG.to_records(index=False),
    "InferenceData": InferenceData(),
    "DataTree": TREE,
    "its node": TREE.posterior,
    "a node a run": xr.DataTree.from_dict({f"r{k}": POSTERIOR.isel(chain=k) for k in range(4)}),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_objects(name):
    assert_same(PairwiseW1Test().fit(OBJECTS[name]), PairwiseW1Test().fit(POSTERIOR))


def test_a_column_gives_the_groups():
    test = EnsembleW1Test().fit(TABLES["experiment and member"], "experiment")
    assert_same(test, EnsembleW1Test().fit(POSTERIOR, list("ppqq")))


def test_wide_tables(tmp_path):
    WIDE.rename_axis("time").to_csv(tmp_path / "wide.csv")
    expected = PairwiseW1Test().fit(X)
    for data in (WIDE, pd.DataFrame(X.T), open_ensemble(tmp_path / "wide.csv")):
        test = PairwiseW1Test().fit(data)
        assert_same(test, expected)
        np.testing.assert_allclose(
            test.predict_pvalues(data).squeeze(), expected.predict_pvalues(X)
        )
    with pytest.warns(UserWarning, match="each column is taken for a run"):
        assert_same(PairwiseW1Test().fit(WIDE.set_axis(list("pqrs"), axis=1)), expected)


def test_one_run_of_several_variables_is_no_wide_table():
    frame = pd.DataFrame({"energy": 500 + X[0], "rmsd": X[1]})
    with pytest.raises(ValueError, match=r"one run of 'energy', 'rmsd'.*trajectory_dim='columns'"):
        pairwise_w1(frame)
    assert pairwise_w1(frame, trajectory_dim="columns")[0, 1] == pytest.approx(500, abs=1)


STEPS, DATES = np.arange(120), pd.date_range("2000-12-20", periods=120, freq="6h")
BOOKKEEPING = {
    "Speed (ns/day)": 90 + Y[0],
    "Elapsed Time (s)": STEPS / 3,
    "UsedTime[s]": 7 + Y[0],
    "wall_time": 7 + Y[0],
    "T/CPU": Y[0],
    "Progress (%)": STEPS / 1.2,
    "n_iter": STEPS,
    "Gen": 100 * STEPS,
    "chain": 0 * STEPS + 3,
    "stepsize__": Y[0],
    "day": DATES.day,
    "hour": DATES.hour,
    "datesec": DATES.hour * 3600,
}
PARAMETERS = {
    "day": np.random.default_rng(0).integers(1, 30, 120),
    "step": Y[0],
    "time": Y[0],
    "state": np.repeat([0, 2, 1, 0, 1, 0, 2, 0], 15),
    "speed": 5 + Y[0],
    "run": Y[0],
    "T": 300 + Y[0],
    "sample": np.repeat(Y[0, :12], 10),
}


@pytest.mark.parametrize(
    ("name", "values", "tested"),
    [(*item, False) for item in BOOKKEEPING.items()]
    + [(*item, True) for item in PARAMETERS.items()],
    ids=[*BOOKKEEPING, *PARAMETERS],
)
def test_one_rule_for_bookkeeping(name, values, tested, tmp_path, flagged):
    frames = [pd.DataFrame({"x": x, name: values}) for x in X[:2]]
    for k, frame in enumerate(frames):
        frame.to_csv(tmp_path / f"{k}.csv", index=False)
    arrays = [xr.Dataset({key: ("draw", x.values) for key, x in frame.items()}) for frame in frames]
    for data in (frames, open_ensemble(tmp_path), arrays):
        assert pairwise_w1(data).sizes["observable"] == 1 + tested
    asked = open_ensemble(dict(enumerate(frames)), ["x", name])
    assert list(pairwise_w1(asked).observable) == ["x", name]


@pytest.mark.parametrize("form", ["({:.2f})", "{:.2f}-", "{:.1f}%", "${:.2f}", "{:.2f} K"])
def test_a_column_that_is_nearly_numeric_is_named(form, tmp_path):
    frame = pd.DataFrame({"energy": [form.format(500 + x) for x in X[0]], "b": Y[0]})
    frame.to_csv(tmp_path / "a.csv")
    for data in (frame, tmp_path / "a.csv"):
        with pytest.warns(UserWarning, match="'energy' was left out"):
            assert list(open_ensemble(data)) == ["b"]


def test_years_and_months_order_the_rows():
    x, k = ar1(2, 60), np.arange(60)
    frame = pd.concat(
        pd.DataFrame({"member": m, "year": 850 + k // 12, "month": k % 12 + 1, "x": x[m]})
        for m in (0, 1)
    ).sort_values(["month", "year"])
    runs = open_ensemble(frame)
    np.testing.assert_array_equal([run.x.sortby("time") for run in runs.values()], x)
    assert runs[0].time.dt.year.min() == 850


def test_two_quantities_are_not_taken_for_runs_of_one():
    x = ar1(4, 60) + np.c_[[0, 0, 100, 100]]
    with pytest.raises(ValueError, match="If each column is a run, say so"):
        PairwiseW1Test().fit(pd.DataFrame(x.T, columns=["T_run1", "T_run2", "P_run1", "P_run2"]))
