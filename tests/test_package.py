"""The installed package, the manual's snippets and the examples."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import wassertest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def example(tmp_path, monkeypatch, flagged):
    monkeypatch.chdir(tmp_path)

    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        return runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")

    yield run
    plt.close("all")


IMPORT = """
import sys, numba, wassertest
from wassertest import *
kernels = [k for name, module in list(sys.modules.items()) if name.startswith("wassertest")
           for k in vars(module).values() if isinstance(k, numba.core.dispatcher.Dispatcher)]
assert kernels and not any(kernel.signatures for kernel in kernels)
assert not {"matplotlib.pyplot", "wassertest.results.plots", "wassertest.cli"} & set(sys.modules)
print(wassertest.__file__, any(kernel.stats.cache_path for kernel in kernels))
print(wassertest.pairwise_w1([[0, 1], [2, 5]]).values[0, 1])
"""


def test_import_compiles_nothing_and_needs_no_writable_cache(tmp_path):
    copy = tmp_path / "wassertest"
    shutil.copytree(
        Path(wassertest.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__")
    )
    # Files where the cache folders would go stop even a user who may write anywhere.
    for package in list(copy.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    blocked = str(copy / "__pycache__" / "home")
    env = {**os.environ, **dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), blocked)}
    output = subprocess.check_output(
        [sys.executable, "-c", IMPORT], cwd=tmp_path, env=env, text=True
    )
    assert output.split() == [str(copy / "__init__.py"), "False", "3.0"]


def assert_prints(output, printed):
    """The words must be the same, and the numbers but for the rounding of another machine."""
    number = r"\d+(?:,\d{3})*(?:\.\d+)?(?:e-?\d+)?"
    assert re.sub(rf"{number}|\s", "", output) == re.sub(rf"{number}|\s", "", printed)
    found, stated = (
        np.array([x.replace(",", "") for x in re.findall(number, text)], float)
        for text in (output, printed)
    )
    tiny = stated < 1e-4  # p-values, which are compared by their logarithms
    np.testing.assert_allclose(found[~tiny], stated[~tiny], rtol=0.05)
    np.testing.assert_allclose(
        np.log(found[tiny] + 1e-300), np.log(stated[tiny] + 1e-300), rtol=0.05
    )


@pytest.mark.parametrize("name", ["climate", "evaluation", "dynamics", "chains"])
def test_a_tutorial_prints_what_its_page_says(name, example, capsys):
    page = (ROOT / "docs" / "tutorials.md").read_text().partition(f"tutorials/{name}.py")[2]
    assert example(f"tutorials/{name}.py")["ax"].has_data()
    assert_prints(capsys.readouterr().out, re.search(r"```text\n(.*?)```", page, re.S)[1])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_snippets_run_and_print_what_it_says(page, example, capsys):
    blocks = re.findall(
        r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", page.read_text(), re.S | re.M
    )
    assert len(blocks) == page.read_text().count("```python")
    namespace = {}
    for code, printed in blocks:
        exec(code, namespace)
        output = capsys.readouterr().out
        if printed:
            assert_prints(output, printed)
    for name, test in namespace.items():  # the examples for pytest
        if name.startswith("test_"):
            test()


def test_two_emission_scenarios(example):
    found = example("climate_scenarios.py")
    a1b, e1 = (found["late"][name].air_temperature.values for name in ("A1B", "E1"))
    decisions = found["test"].decisions_.sel(trajectory_a="A1B", trajectory_b="E1").squeeze()
    assert (found["shared"] == 0).all()
    assert (a1b - e1).mean() == pytest.approx(1.8, abs=0.05)
    assert decisions.sizes == {"latitude": 37, "longitude": 49}
    assert decisions.mean() > 0.5
    expected = stats.wasserstein_distance(a1b[:, 20, 30], e1[:, 20, 30])
    assert found["distance"][20, 30] == pytest.approx(expected, rel=1e-10)


def test_cmip6_distances_hold_no_fill_value(example):
    found = example("cmip6_variability.py")
    assert found["test"].distance_.shape == (34, 34)
    assert np.isfinite(found["test"].distance_).all()
    assert found["test"].distance_.max() < 3
    # At 1000 hPa the fill values stand, undeclared in many files.
    low = wassertest.open_ensemble(found["files"], "ta", isel={"plev": 0, "lat": 0, "lon": 0})
    means = [float(model.ta.mean()) for model in low.values()]
    assert sum(bool(model.ta.isnull().any()) for model in low.values()) >= 5
    assert 200 < min(means) < max(means) < 300
    # The greatest distance is that of IITM-ESM, whose files are some 40 K colder than the rest.
    assert wassertest.pairwise_w1(low).max() == pytest.approx(np.ptp(means), abs=0.1)


@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("paper/reproduce.py --quick", "120 J, omega2"),
        ("pendulum_regimes.py", "groups"),
        ("ensemble_power.py --quick", "Members for 80% power"),
        ("mcmc_chains.py --quick", "| one chain in another mode | 100%"),
        ("benchmarks/speed.py --quick unequal flat_top pendulum", "solve_ivp"),
        ("benchmarks/far_tail.py --pairs 90", "wassertest, 10 runs, 450 tests"),
        ("benchmarks/real_data.py", "A1B against E1"),
        ("benchmarks/reading.py --quick", "pandas"),
        ("benchmarks/memory.py long --gigabytes 0.01 --threads", "threads"),
    ],
)
def test_examples_run(command, printed, example, capfd):
    example(*command.split())
    assert printed in capfd.readouterr().out
