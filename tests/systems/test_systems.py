import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats
from statsmodels.tsa.arima_process import arma_acovf

from wassertest import OneSampleW1Test, PairwiseW1Test, systems

ALL = [
    systems.arma53(),
    systems.ARMA(),
    systems.DoublePendulum(120),
    systems.Lorenz63(),
    systems.Lorenz96(n_sites=5),
    systems.DoubleWell(),
]


@pytest.mark.parametrize("system", ALL, ids=lambda system: type(system).__name__)
def test_chunks_seeds_and_netcdf(system, tmp_path):
    data = system.simulate(5, 60, burn_in=7, random_state=3)
    for chunks in (4, {"time": 11}, (2, 25), "auto"):
        lazy = system.simulate(5, 60, burn_in=7, random_state=3, chunks=chunks)
        assert all(variable.chunks for variable in lazy.data_vars.values())
        xr.testing.assert_identical(lazy.compute(), data)
    xr.testing.assert_equal(
        system.simulate(2, 67, burn_in=0, random_state=3).isel(time=slice(7, None)),
        data.isel(trajectory=[0, 1]),
    )
    assert not data.equals(system.simulate(5, 60, burn_in=7, random_state=4))
    assert all("units" in variable.attrs for variable in (data.time, *data.data_vars.values()))
    data.to_netcdf(tmp_path / "run.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "run.nc"), data)


@pytest.mark.parametrize(
    "process", [systems.ma3(2), systems.arma53(), systems.ARMA([0.98], [0.3], -1, 2)]
)
def test_arma_starts_stationary_with_statsmodels_covariance(process):
    gamma = process.covariance().autocovariance
    expected = arma_acovf(
        [1, *np.negative(process.ar)], [1, *process.ma], gamma.size + 5, process.sigma**2
    )
    np.testing.assert_allclose(np.pad(gamma, (0, 5)), expected, atol=1e-9 * gamma[0])
    x = process.simulate(4000, 2, random_state=0).x.values
    assert stats.kstest(x[:, 0], process.marginal().cdf).pvalue > 0.001
    assert np.cov(x.T)[0, 1] == pytest.approx(gamma[1], abs=4 * gamma[0] * (2 / 4000) ** 0.5)


@pytest.mark.parametrize("process", [systems.ma3(), systems.arma53()])
def test_the_oracle_holds_its_level(process):
    x = process.simulate(3000, 1000, random_state=0).x
    options = {"covariance": process.covariance(), "correction": None}
    one = OneSampleW1Test(process.marginal(), **options).fit(x).decisions_.mean()
    in_pairs = xr.DataArray(x.values.reshape(-1, 2, 1000), dims=("pair", "run", "time"))
    pairs = PairwiseW1Test(**options).fit(in_pairs).decisions_[:, 0, 1].mean()
    for rate, trials in ((one, 3000), (pairs, 1500)):
        assert abs(rate - 0.05) < 3 * (0.05 * 0.95 / trials) ** 0.5


def pendulum_rates(_, y, p):
    """Lagrange's equations, solved numerically."""
    theta1, omega1, theta2, omega2 = y
    mass, cross, between = p.m1 + p.m2, p.m2 * p.l1 * p.l2, theta1 - theta2
    inertia = [[mass * p.l1**2, cross * np.cos(between)], [cross * np.cos(between), p.m2 * p.l2**2]]
    torque = [
        -cross * omega2**2 * np.sin(between) - mass * p.g * p.l1 * np.sin(theta1),
        cross * omega1**2 * np.sin(between) - p.m2 * p.g * p.l2 * np.sin(theta2),
    ]
    first, second = np.linalg.solve(inertia, torque)
    return [omega1, first, omega2, second]


def lorenz96_rates(_, y, p):
    return (np.roll(y, -1) - np.roll(y, 2)) * np.roll(y, 1) - y + p.forcing


def lorenz63_rates(_, y, p):
    return [p.sigma * (y[1] - y[0]), y[0] * (p.rho - y[2]) - y[1], y[0] * y[1] - p.beta * y[2]]


@pytest.mark.parametrize(
    ("system", "rates", "steps", "tolerance"),
    [
        (systems.DoublePendulum(12), pendulum_rates, 200, 1e-5),
        (systems.DoublePendulum(120), pendulum_rates, 200, 1e-5),
        (systems.DoublePendulum(30, m1=2, m2=0.5, l1=1, l2=1.7), pendulum_rates, 200, 1e-5),
        (systems.Lorenz63(), lorenz63_rates, 20, 1e-3),
        (systems.Lorenz96(), lorenz96_rates, 10, 1e-3),
    ],
)
def test_integrators_agree_with_dop853(system, rates, steps, tolerance):
    data = system.simulate(1, steps, random_state=0).isel(trajectory=0)
    y, t = data.to_dataarray().values, data.time.values
    exact = integrate.solve_ivp(
        rates, t[[0, -1]], y[:, 0], "DOP853", t, args=(system,), rtol=1e-12, atol=1e-12
    )
    assert np.abs((y - exact.y + np.pi) % (2 * np.pi) - np.pi).max() < tolerance


@pytest.mark.parametrize("energy", [12, 120, -58.8 + 1e-6])
def test_the_pendulum_keeps_its_energy(energy):
    d = systems.DoublePendulum(energy).simulate(10, 100_000, burn_in=0, random_state=0)
    kinetic = (
        4 * d.omega1**2 + 2 * d.omega2**2 + 4 * d.omega1 * d.omega2 * np.cos(d.theta1 - d.theta2)
    )
    total = kinetic - 39.2 * np.cos(d.theta1) - 19.6 * np.cos(d.theta2)
    assert abs(total - energy).max() < 1e-4 * (energy + 58.8)
    assert -np.pi <= d.theta2.min() <= d.theta2.max() < np.pi


def test_the_sampler_is_appendix_a():
    rng = np.random.default_rng(0)
    theta = rng.uniform(-np.pi, np.pi, (2, 20_000))
    spare = -25 + 39.2 * np.cos(theta[0]) + 19.6 * np.cos(theta[1])
    theta, spare = theta[:, spare > 0], spare[spare > 0]
    between = theta[0] - theta[1]
    w1 = rng.uniform(-1, 1, spare.size) * np.sqrt(2 * spare / (4 * (1 + np.sin(between) ** 2)))
    b, c = 8 * w1 * np.cos(between), 8 * w1**2 - 2 * spare
    w2 = (-b + rng.choice([-1, 1], spare.size) * np.sqrt(b**2 - 16 * c)) / 8
    found = systems.DoublePendulum(-25).simulate(2000, 1, burn_in=0, random_state=0)
    for name, expected in zip(found, (theta[0], w1, theta[1], w2), strict=True):
        assert stats.ks_2samp(found[name][:, 0], expected).pvalue > 0.001


def test_double_well_has_its_boltzmann_law():
    system = systems.DoubleWell(temperature=0.7, barrier=1.3)
    weight = lambda x: np.exp(-1.3 * (x**2 - 1) ** 2 / 0.7)  # noqa: E731
    total = integrate.quad(weight, -5, 5)[0]
    assert system.marginal().cdf(0.6) == pytest.approx(integrate.quad(weight, -5, 0.6)[0] / total)
    assert system.marginal().pdf(0.6) == pytest.approx(weight(0.6) / total)
    data = system.simulate(400, 10_000, random_state=0)
    right = OneSampleW1Test(system.marginal(), correction=None).fit(data).decisions_.mean()
    assert abs(right - 0.05) < 3 * (0.05 * 0.95 / 400) ** 0.5
    wrong = systems.DoubleWell(temperature=2.5, barrier=1.3).marginal()
    assert OneSampleW1Test(wrong, correction=None).fit(data).decisions_.mean() > 0.95


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: systems.DoublePendulum(-60), "cannot be reached.*-58.8"),
        (lambda: systems.DoublePendulum(np.nan), "energy must be"),
        (lambda: systems.DoublePendulum(1, m1=0), "m1 must be"),
        (lambda: systems.ARMA(ar=[1.0]), "not stationary"),
        (lambda: systems.ARMA(ar=[0.6, 0.5]), "not stationary"),
        (lambda: systems.ARMA(sigma=0), "sigma must be"),
        (lambda: systems.Lorenz96(3), "n_sites must be"),
        (lambda: systems.ma3().simulate(0, 5), "n_trajectories must be"),
        (lambda: systems.ma3().simulate(2, 5, chunks={"lat": 1}), "only the dimensions"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ValueError, match=message):
        make()
