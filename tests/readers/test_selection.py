"""What is taken from a file, and what is left out."""

import numpy as np
import pandas as pd
import pytest
from support import X, field

from wassertest import (
    open_ensemble,
)

pytestmark = pytest.mark.usefixtures("flagged")


def test_a_name_selects_its_elements_and_a_float_the_nearest_point(tmp_path):
    pd.DataFrame({"theta.1": X[0], "theta.2": X[1], "mu": X[0]}).to_csv(tmp_path / "a.csv")
    assert list(open_ensemble(tmp_path / "a.csv", "theta")) == ["theta.1", "theta.2"]
    field().to_netcdf(tmp_path / "in.nc")
    with pytest.warns(UserWarning, match="nearest point is 10.1"):
        open_ensemble(tmp_path / "in.nc", sel={"lat": 11.0}).close()


def test_stans_variational_output_loses_its_first_row(tmp_path):
    rows = "".join(f"0,{x}\n" for x in X[0])
    (tmp_path / "a.csv").write_text(f"# method = variational\nlp__,mu\n{rows}")
    np.testing.assert_allclose(open_ensemble(tmp_path / "a.csv").mu, X[0, 1:])


def test_an_archive_keeps_the_fields_of_records_and_leaves_out_other_shapes(tmp_path):
    np.savez(tmp_path / "a.npz", table=np.rec.fromarrays(X, names="u,v"), other=X[0, :9])
    data = open_ensemble(tmp_path / "a.npz")
    np.testing.assert_array_equal(data.to_array(), X)
