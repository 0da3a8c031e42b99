"""What results and baselines share: damage is refused, and a sound file opens anywhere."""

import fcntl
import pickle

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ar1, assert_same, field

from wassertest import Baseline, PairwiseW1Test, load


def flipped(path, content):
    """Change one bit wherever the file holds these bytes."""
    whole = path.read_bytes()
    assert content in whole
    path.write_bytes(whole.replace(content, bytes([content[0] ^ 1]) + content[1:]))


@pytest.mark.parametrize("name", ["state_pvalues", "state_leading", "global_pvalue", "trajectory"])
@pytest.mark.parametrize("cells", [{}, {"lat": 0, "lon": 0}], ids=["grid", "one cell"])
def test_a_flipped_bit_is_refused(name, cells, tmp_path):
    data = field().isel(cells).assign_coords(member=["anna", "bert", "cleo", "dirk"])
    test = PairwiseW1Test().fit(data)
    test.save(path := tmp_path / "result.nc")
    values = test.to_dataset()[name].values
    flipped(path, b"bert" if name == "trajectory" else values.tobytes())
    with pytest.raises(ValueError, match="damaged"):
        load(path)


def test_every_array_has_a_checksum(tmp_path):
    for fitted in (PairwiseW1Test(), Baseline()):
        fitted.fit(field()).save(tmp_path / "saved.nc")
        with netCDF4.Dataset(tmp_path / "saved.nc") as file:
            assert all(x.filters()["fletcher32"] for x in file.variables.values() if x.ndim)


def test_a_lost_chunk_is_refused(tmp_path):
    """The index of the chunks has no checksum. The byte after its type and level counts them."""
    PairwiseW1Test().fit(field()).save(path := tmp_path / "result.nc")
    head, _, rest = path.read_bytes().rpartition(b"TREE\1\0\1")
    path.write_bytes(head + b"TREE\1\0\0" + rest)
    with pytest.raises(ValueError, match="checksum"):
        load(path)


@pytest.mark.parametrize(("name", "old", "new"), [("parameters", "5", "1"), ("verdict", "d", "D")])
def test_a_changed_attribute_is_refused(name, old, new, tmp_path):
    PairwiseW1Test().fit(field()).save(path := tmp_path / "result.nc")
    with netCDF4.Dataset(path, "a") as file:
        file.setncattr(name, file.getncattr(name).replace(old, new))
    with pytest.raises(ValueError, match="damaged"):
        load(path)


def test_a_tool_may_add_its_history(tmp_path):
    PairwiseW1Test().fit(field()).save(path := tmp_path / "result.nc")
    with netCDF4.Dataset(path, "a") as file:
        file.history = "copied"
    assert load(path).verdict_ == "differ"


def test_damage_to_a_large_file_is_refused(enlarge, tmp_path):
    test = PairwiseW1Test().fit(field())
    enlarge(on_disk=True)
    test.save(path := tmp_path / "result.nc")
    flipped(path, test.to_dataset().state_errors.values[0, 0, 0].tobytes())
    with pytest.raises(ValueError, match="damaged"):
        load(path)


@pytest.mark.parametrize("make", [PairwiseW1Test, Baseline])
def test_a_file_opens_while_it_is_locked_and_open_elsewhere(make, tmp_path):
    (folder := tmp_path / "DOMAIN\\user").mkdir()
    fitted = make().fit(field())
    fitted.save(path := tmp_path / "saved.nc")
    with xr.open_dataset(path):
        assert load(path).summary() == fitted.summary()
    with path.rename(folder / path.name).open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert load(held.name).summary() == fitted.summary()


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2000", periods=2, tz="Europe/Sofia"),
        pd.period_range("2000", periods=2, freq="M"),
        pd.interval_range(0, 2),
        pd.CategoricalIndex(["b", "a"]),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_a_baselines_labels_come_back(labels, tmp_path):
    data = field(6).assign_coords(lat=labels)
    Baseline().fit(data[:4]).save(tmp_path / "baseline.nc")
    found = load(tmp_path / "baseline.nc").check(data[4:])
    assert list(found.distance_.indexes["lat"]) == list(labels)


def test_a_sorted_file_that_could_not_tell_a_transposed_grid_is_refused(tmp_path):
    square = field().isel(lon=[0, 1])
    saved = PairwiseW1Test().fit(xr.Dataset({"t": square, "g": square.mean(["lat", "lon"])}))
    saved.to_dataset().sortby("observable").to_netcdf(tmp_path / "sorted.nc")
    with pytest.raises(ValueError, match="sorted or cut"):
        load(tmp_path / "sorted.nc")


@pytest.mark.parametrize("steps", [60, 400], ids=["whole runs", "digests"])
def test_a_baseline_on_disk_gives_the_same_check(steps, enlarge, shrink, tmp_path):
    x = xr.DataArray(ar1(9, 3, steps), dims=("member", "cell", "time"))
    plain = Baseline().fit(x[:6])
    expected = plain.check(x[6:]), plain.detectable_shift(3)
    enlarge(on_disk=True)
    shrink(steps)
    fitted = Baseline().fit(x[:6].chunk(time=25))
    fitted.save(path := tmp_path / "baseline.nc")
    loaded = load(path)
    pickled = pickle.dumps(loaded)
    path.unlink()
    for baseline in (fitted, loaded, pickle.loads(pickled)):
        assert_same(baseline.check(x[6:]), expected[0], rtol=1e-5)
        np.testing.assert_allclose(baseline.detectable_shift(3), expected[1])
