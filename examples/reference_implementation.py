"""The default pairwise test, steps 1 to 8 of the method page, in plain NumPy and SciPy.

It covers two or more complete, stationary, continuous runs of one length. It leaves out discrete
data, missing values, the other tests and all checks of the input. The quantiles of step 6 come
from seeded plain Monte Carlo, so small p-values are noisy, and any under 1e-4 is returned as 1e-4.
"""

from itertools import combinations, pairwise, product

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, optimize, stats

Array = NDArray[np.float64]

BIN_EDGES = (1, 2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64, 91, 128, 181, 256)
MIN_BINS, MAX_BIN_DOF, MAX_TOTAL_DOF, FIT_LEVEL = 5, 500, 3000, 0.001
PRIORS = {"white": 0.48, "ar1": 0.09, "cycle": 0.38, "second": 0.014, "memory": 0.02, "walk": 0.016}
CAUTION, ENVELOPE = {"white": 0.1, "second": 6, "memory": 6, "walk": 6}, 0.05
USUAL_LEVEL, FAR_LEVEL = 0.05, 0.0001
NODES, FLATNESS, MIN_BAND_DOF = 32, 0.1, 12
DRAWS, SEED = 200_000, 0
LEVELS = np.geomspace(1e-4, 1, 400)  # The values of p at which T_p is computed.


def count_blocks(m: int, n: int) -> int:
    """Step 1: the number of blocks, B."""
    wanted = 128 if m >= 9 and 512 <= n <= 1024 else max(256, n ** (2 / 3))
    capped = int(min(wanted, max(128, 2**15 / m)))
    return min(n, fft.next_fast_len(capped, real=True))  # No prime factor over 5.


def cosine_coefficients(series: Array, B: int) -> tuple[Array, Array, Array]:
    """Step 1: y_ik, e_k and d_k. Cosine k is at index k - 1."""
    m, n = series.shape
    centred = series - series.mean(axis=1, keepdims=True)
    centred = centred - centred.mean(axis=0)
    edges = np.arange(B + 1) * n // B
    sizes = np.diff(edges)
    block_sums = np.add.reduceat(centred, edges[:-1], axis=1)
    phi = np.sqrt(2 / B) * np.cos(np.pi * np.outer(np.arange(1, B), np.arange(B) + 0.5) / B)
    e = (m - 1) * (phi**2 @ sizes - (phi @ sizes) ** 2 / n)
    return block_sums @ phi.T, e, n * e / np.sum(sizes**2)


def spectrum_family(n: int, B: int, of: str = "W1") -> tuple[Array, Array]:
    """Step 2: the spectra f_j(k), one a row with cosine k at index k - 1, and their priors.

    They are `of` the series of "W1", of the "location", or of the other aspects, the "powers".
    """
    blocks, ell = min(B, 1024), min(round(n / B), 4)
    N = blocks * ell
    h = np.arange(blocks)
    xi = np.pi * np.arange(min(blocks, 256))[:, None] / blocks
    kernel = (1 - h / blocks) * np.cos(xi * h)
    kernel[1:] -= np.sin(xi[1:] * h) / (blocks * np.sin(xi[1:]))
    kernel[:, 1:] *= 2  # The lags h and -h.

    def spectrum(rho: Array) -> Array:
        g = sum((ell - abs(a)) * rho[np.abs(h * ell + a)] for a in range(1 - ell, ell))
        E = kernel @ g
        return E / E[0]

    lags = np.arange(N)
    theta = np.pi * lags / N
    kappas = [kappa for kappa in 2 ** np.arange(-1.5, 10.5, 0.5) if kappa < N]
    white = spectrum(np.where(lags == 0, 1.0, 0.0))
    ar1 = {kappa: spectrum(np.exp(-kappa * theta)) for kappa in kappas}
    fast_parts = [(white, PRIORS["white"], N)]
    fast_parts += [(ar1[kappa], PRIORS["ar1"] / len(kappas), kappa) for kappa in kappas]

    members = {sort: [] for sort in PRIORS}  # Pairs of a spectrum and its weight.
    members["white"] = [(white, 1)]
    members["ar1"] = [(ar1[kappa], 1) for kappa in kappas]
    envelopes = []
    for kappa, Q in product(kappas, (0.55, 0.8, 1.4, 2.5, 5)):
        if kappa > 5:
            zeta = 1 / (2 * Q)
            beta = np.sqrt(1 - zeta**2)
            wave = np.cos(beta * kappa * theta) + zeta / beta * np.sin(beta * kappa * theta)
            oscillator = spectrum(np.exp(-zeta * kappa * theta) * wave)
            for c in (0.003, 0.01, 0.03, 0.1, 0.3):
                members["cycle"].append((oscillator + c * white, min(kappa, 32) / np.sqrt(Q)))
            if kappa in kappas[::-2] and Q in (0.8, 2.5):
                for slow, c in product(kappas[3::2], (1, 3, 10, 30)):
                    if slow < kappa / 3:
                        weight = min(kappa, 32) * min(slow, 32)
                        envelopes.append((oscillator + c * ar1[slow], weight))
    for R, w_R, kappa_R in fast_parts:
        for kappa, c in product(kappas, (1, 3, 10, 30, 100)):
            if 1 <= kappa < kappa_R / 3:
                members["second"].append((R + c * ar1[kappa], w_R * min(kappa, 32)))
        for delta in (0.08, 0.15, 0.22, 0.3):
            ratios = (lags[1:] - 1 + delta) / (lags[1:] - delta)
            memory = spectrum(np.append(1, np.cumprod(ratios)))
            members["memory"].append((R * memory, w_R * delta if R is white else w_R * delta / 10))
        slowest = ar1[kappas[0]]
        for c in 10 ** np.arange(2.5, 5.5, 0.5):
            members["walk"].append((R + c * slowest / slowest[1], w_R))

    priors = dict(PRIORS)
    if of == "location":
        priors |= {sort: CAUTION[sort] * PRIORS[sort] for sort in CAUTION}
    if of == "powers":
        priors["envelope"] = ENVELOPE
        members |= {
            "second": members["second"][::3],
            "memory": [],
            "walk": [],
            "envelope": envelopes,
        }
    spectra, prior = [], []
    for sort, pairs in members.items():
        total_weight = sum(weight for _, weight in pairs)
        for f, weight in pairs:
            spectra.append(f[1:] / f[0])
            prior.append(priors[sort] * weight / total_weight)
    return np.array(spectra), np.array(prior)


def weigh_spectra(P: Array, d: Array, spectra: Array, prior: Array) -> tuple[Array, Array, float]:
    """Step 3: each spectrum's posterior pi_j and variance v_j, and the degrees of freedom w."""
    bins = []
    for start, stop in pairwise(BIN_EDGES):
        enough = len(bins) >= MIN_BINS and d[: start - 1].sum() >= MAX_TOTAL_DOF
        if start <= len(P) and not enough:
            bins.append(slice(start - 1, stop - 1))
    while True:
        D_r = np.array([d[r].sum() for r in bins])
        P_r = np.array([np.average(P[r], weights=d[r]) for r in bins])
        f_jr = np.column_stack([spectra[:, r].mean(axis=1) for r in bins])
        w_r = D_r / (1 + D_r / MAX_BIN_DOF)
        v = (P_r / f_jr) @ w_r / w_r.sum()
        deviance = np.log(v[:, None] * f_jr / P_r) @ w_r
        if len(bins) <= MIN_BINS or deviance.min() <= stats.chi2.isf(FIT_LEVEL, len(bins) - 1):
            break
        bins.pop()
    posterior = prior * np.exp(-(deviance - deviance.min()) / 2)
    return posterior / posterior.sum(), v, w_r.sum()


def long_run_variance(posterior: Array, v: Array, w: float) -> tuple[float, float, float, float]:
    """Step 4: the critical value c_0.05, Student's s and nu, and the best guess v-bar."""

    def excess_tail(c: float, p: float) -> float:
        return posterior @ (2 * stats.t.sf(c / np.sqrt(v), w)) - p

    def student_ratio(nu: float) -> float:
        return stats.t.isf(FAR_LEVEL / 2, nu) / stats.t.isf(USUAL_LEVEL / 2, nu)

    upper = 2 * np.sqrt(v.max()) * stats.t.isf(FAR_LEVEL / 2, w)
    c_usual = optimize.brentq(excess_tail, 0, upper, args=(USUAL_LEVEL,), xtol=1e-14 * upper)
    c_far = optimize.brentq(excess_tail, 0, upper, args=(FAR_LEVEL,), xtol=1e-14 * upper)
    ratio = np.clip(c_far / c_usual, student_ratio(w), student_ratio(1))
    nu = optimize.brentq(lambda nu: student_ratio(nu) - ratio, 1, w)
    return c_usual, c_usual / stats.t.isf(USUAL_LEVEL / 2, nu), nu, np.exp(posterior @ np.log(v))


def indicator_covariance(
    runs: Array, B: int, spectra: Array, posteriors: list[Array], coefficients: list[Array]
) -> tuple[Array, Array, float]:
    """Step 5: Sigma, the weights omega_a, and D. The lists hold the level's and the spread's."""
    values = np.sort(runs, axis=None)
    F = np.array([np.searchsorted(np.sort(run), values[:-1], "right") / len(run) for run in runs])
    tau = np.sqrt(np.mean(F * (1 - F), axis=0))  # Constant from each value to the next.
    integral = np.cumsum(tau * np.diff(values))
    node_index = np.searchsorted(integral, (np.arange(NODES) + 0.5) * integral[-1] / NODES)
    omega = integral[-1] / (NODES * tau[node_index])

    f_bar = np.cumsum(spectra, axis=1) / np.arange(1, spectra.shape[1] + 1)
    is_flat = np.abs(np.log(f_bar / spectra[:, :1])) <= FLATNESS
    K_j = np.where(is_flat.all(axis=1), is_flat.shape[1], is_flat.argmin(axis=1))
    flat_bands = [np.exp(posterior @ np.log(K_j)) for posterior in posteriors]
    K = round(min(*flat_bands, B / 6))
    _, e, d = cosine_coefficients(runs, B)
    while K < B - 1 and d[:K].sum() < MIN_BAND_DOF - 1e-9:  # Allow for rounding error.
        K += 1

    gains = [np.exp(-posterior @ np.log(f_bar[:, K - 1])) for posterior in posteriors]
    gamma = np.average(gains, weights=[np.sum(y[:, :K] ** 2) for y in coefficients])
    indicators = [(runs <= u).astype(float) for u in values[node_index]]
    y_a = np.array([cosine_coefficients(series, B)[0][:, :K].ravel() for series in indicators])
    return gamma * (y_a @ y_a.T) / e[:K].sum(), omega, d[:K].sum()


def limit_quantiles(Sigma: Array, omega: Array, D: float, v_bar: float) -> tuple[Array, float]:
    """Step 6: q(p) at each of LEVELS, and the leading direction's standard deviation sigma."""
    deviations = np.sqrt(np.diag(Sigma))
    R = Sigma / np.outer(deviations, deviations)
    A = omega @ deviations
    shares = omega * deviations / A
    H = shares @ R @ shares
    C_tilde = shares @ R**2 @ shares
    C = max(C_tilde - (1 - C_tilde) * max(1 - 2 * C_tilde, 0) / D, C_tilde / 4)

    # Tabulate each model against its correlation psi. np.interp moves arguments into range.
    psi = np.linspace(0, 1, 2001)
    distance = linalg.toeplitz(np.arange(NODES))
    model_1 = psi[:, None, None] ** distance
    model_2 = np.where(distance == 0, 1.0, psi[:, None, None])
    mu_1, C_1 = model_1.mean(axis=(1, 2)), (model_1**2).mean(axis=(1, 2))
    mu_2, C_2 = model_2.mean(axis=(1, 2)), (model_2**2).mean(axis=(1, 2))
    C_1_at_H, C_2_at_H = np.interp(H, mu_1, C_1), np.interp(H, mu_2, C_2)
    eta = np.clip((C_1_at_H - C) / (C_1_at_H - C_2_at_H), 0, 1) if C_1_at_H > C_2_at_H else 0.0
    sigma = max(np.sqrt(v_bar), A * np.sqrt(np.interp(C, C_1, mu_1)))
    A_prime = max(A, sigma)
    mu = (sigma / A_prime) ** 2

    psi_1, psi_2 = np.interp(mu, mu_1, psi), np.interp(mu, mu_2, psi)
    noise = np.random.default_rng(SEED).standard_normal((NODES + 1, DRAWS))
    Z_1 = noise[:NODES].copy()
    for a in range(1, NODES):
        Z_1[a] = psi_1 * Z_1[a - 1] + np.sqrt(1 - psi_1**2) * noise[a]
    Z_2 = np.sqrt(psi_2) * noise[NODES] + np.sqrt(1 - psi_2) * noise[:NODES]
    q_1 = np.quantile(np.abs(Z_1).mean(axis=0), 1 - LEVELS)
    q_2 = np.quantile(np.abs(Z_2).mean(axis=0), 1 - LEVELS)
    return A_prime * q_1 ** (1 - eta) * q_2**eta, sigma


def critical_values(q: Array, sigma: float, s: float, nu: float, v_bar: float) -> Array:
    """Step 7: the critical value T_p at each of LEVELS."""
    s_prime = s * sigma / np.sqrt(v_bar)
    z, t = stats.norm.isf(LEVELS / 2), stats.t.isf(LEVELS / 2, nu)
    return np.sqrt(2) * np.sqrt(q**2 - (sigma * z) ** 2 + (s_prime * t) ** 2)


def pairwise_pvalues(runs: Array) -> Array:
    """Steps 1 to 7: the symmetric (m, m) p-values for runs of shape (m, n)."""
    m, n = runs.shape
    B = count_blocks(m, n)
    spectra, prior = spectrum_family(n, B)
    level, spread = runs, np.abs(runs - np.median(runs, axis=1, keepdims=True))
    coefficients, posteriors, variances = [], [], []
    for series in (level, spread):
        y, e, d = cosine_coefficients(series, B)
        posterior, v, w = weigh_spectra(np.sum(y**2, axis=0) / e, d, spectra, prior)
        coefficients.append(y)
        posteriors.append(posterior)
        variances.append(long_run_variance(posterior, v, w))
    _, s, nu, v_bar = max(variances)  # The leading direction has the greater c_0.05.
    Sigma, omega, D = indicator_covariance(runs, B, spectra, posteriors, coefficients)
    q, sigma = limit_quantiles(Sigma, omega, D, v_bar)
    T_p = critical_values(q, sigma, s, nu, v_bar)

    pvalues = np.ones((m, m))
    for i, j in combinations(range(m), 2):
        T = np.sqrt(n) * stats.wasserstein_distance(runs[i], runs[j])
        pvalues[i, j] = pvalues[j, i] = np.interp(T, T_p[::-1], LEVELS[::-1])
    return pvalues


def aspect_pvalues(runs: Array) -> Array:
    """Step 8: the p-values (m, m, 4) of the location, the spread, the skew and the tails."""
    m, n = runs.shape
    B = count_blocks(m, n)
    knots = np.linspace(-2.5, 2.5, 13)
    z = np.interp(runs, np.quantile(runs, stats.norm.cdf(knots)), knots)
    polynomials = np.linalg.qr(np.vander(z.ravel(), 5, increasing=True))[0] * np.sqrt(z.size)
    pvalues = np.ones((m, m, 4))
    for r, scores in enumerate(polynomials.T[1:].reshape(4, m, n)):
        y, e, d = cosine_coefficients(scores, B)
        last = min(k for k in (*BIN_EDGES, n) if k >= max(n / 2, 16)) if r == 0 else B
        spectra, prior = spectrum_family(n, B, "powers" if r else "location")
        P, used = np.sum(y**2, axis=0) / e, slice(last - 1)
        _, s, nu, _ = long_run_variance(*weigh_spectra(P[used], d[used], spectra[:, used], prior))
        excess = np.maximum(np.mean(scores**2, axis=1) - 1, 0)
        variances = s**2 * (1 + (1 - 2 / m) * excess) / scores.var(axis=1).mean() / n
        means = scores.mean(axis=1)
        t = np.abs(means[:, None] - means) / np.sqrt(variances[:, None] + variances)
        pvalues[..., r] = 2 * stats.t.sf(t, nu)
    return pvalues
