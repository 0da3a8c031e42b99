"""Small files as the tools write them, with invented values."""

import gzip
import io
import lzma
import os
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import ar1, assert_same

from wassertest import PairwiseW1Test, open_ensemble, pairwise_w1
from wassertest.readers import source
from wassertest.readers.text import lines, parse

X = np.round(ar1(4, 60), 4)


def rows(*columns, sep=" "):
    return "".join(sep.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, name="run.txt", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_ensemble(tmp_path / name, **options)

    return read


def assert_columns(data, **expected):
    assert list(data) == list(expected)
    for name, values in expected.items():
        np.testing.assert_array_equal(data[name], values)


def stan(settings, middle=""):
    def part(x):
        return rows(-(x**2), 0 * x + 0.9, x, sep=",")

    return (
        f"{settings}lp__,accept_stat__,weight\n{part(X[0, :20])}{middle}{part(X[0, 20:])}#\n# 1 s\n"
    )


ADAPTED = "# Adaptation terminated\n# Step size = 0.8\n# 1, 2, 3\n"


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (stan("#  num_warmup = 20\n#  save_warmup = true\n", ADAPTED), 20),
        (stan("#  num_warmup = 58\n#  save_warmup = 1\n#  thin = 3\n"), 20),
        (stan("# warmup=20\n# save_warmup=1\n"), 20),
        (stan("#  num_warmup = 20\n#  save_warmup = 0 (Default)\n"), 0),
        (stan("# save_warmup = 1\n").replace("weight\n", f"weight\n{ADAPTED}"), 0),
    ],
)
def test_stans_warm_up_is_left_out(text, first, read):
    assert_columns(read(text), lp__=-(X[0, first:] ** 2), weight=X[0, first:])


COUNTS = np.random.default_rng(0).geometric(0.4, 60)


def test_whole_weights_repeat_their_rows(read, tmp_path):
    body, expected = rows(COUNTS, X[0], X[1]), {"minuslogpost": X[0], "a": X[1]}
    expected = {name: np.repeat(x, COUNTS) for name, x in expected.items()}
    assert_columns(read(f"#  weight  minuslogpost  a\n{body}"), **expected)
    assert_columns(read(f"# weight minuslogpost a\n{body}", variables="a"), a=expected["a"])
    (tmp_path / "root.paramnames").write_text("a*\t\\alpha\n")
    assert_columns(read(body, "root_1.txt"), **expected)


def test_other_weights_are_refused_by_name(read):
    text = "# weight minuslogpost a\n" + rows(COUNTS / 3, X[0], X[1])
    with pytest.raises(ValueError, match=r"'weight' are not whole.*variables="):
        read(text)
    assert_columns(read(text, variables="weight"), weight=COUNTS / 3)


@pytest.mark.parametrize(("low", "high"), [("-pi", "pi"), ("0", "2*pi"), ("-3.14159", "3.14159")])
def test_plumeds_periods_are_used(low, high, tmp_path):
    start = 0 if low == "0" else -np.pi
    for k in (0, 1):
        phi = (0.2 * X[0] + 0.1 * k) % (2 * np.pi) + start
        head = f"#! FIELDS time phi d\n#! SET min_phi {low}\n#! SET max_phi {high}\n"
        (tmp_path / f"COLVAR.{k}").write_text(head + rows(range(60), phi, 9 * k + X[0]))
    runs = open_ensemble(tmp_path)
    np.testing.assert_allclose(pairwise_w1(runs)[:, 0, 1], [0.1, 9], rtol=1e-3)
    assert pairwise_w1(runs, period={"phi": None})[0, 0, 1] > 0.5
    with xr.set_options(keep_attrs=True), pytest.warns(UserWarning, match="leaves its periodic"):
        assert pairwise_w1([np.degrees(run.phi) for run in runs.values()])[0, 1] > 30


def test_colvars_vectors(read):
    body = [f"{10 * k:8d} {g}  ( {a} , {b} , {c} )\n" for k, (g, a, b, c) in enumerate(X.T)]
    head = "# step   gap    axis\n"
    found = read("".join([head, *body[:30], head, *body[30:]]), "a.colvars.traj")
    assert_columns(found, **dict(zip(["gap", "axis[0]", "axis[1]", "axis[2]"], X, strict=True)))
    with pytest.raises(ValueError, match="line 32: the columns change"):
        read("".join([head, *body[:30], head.replace("gap", "angle"), *body[30:]]))


def test_dhdl(read):
    state = r"\xD\f{}H \xl\f{} to (0.3000, 0.0000)"
    legends = [r"dH/d\xl\f{} coul-lambda = 0.3000", state, state, "pV (kJ/mol)"]
    head = '@ xaxis label "Time (ps)"\n'
    head += r'@ yaxis label "dH/d\xl\f{} and \xD\f{}H (kJ/mol [\xl\f{}]\S-1\N)"' + "\n"
    head += "".join(f'@ s{k} legend "{name}"\n' for k, name in enumerate(legends))
    found = read(head + rows(range(60), X[0], X[1], X[1], X[2]), "dhdl.xvg")
    names = ["dH/dλ coul-lambda = 0.3000", "ΔH λ to (0.3000, 0.0000)", "pV"]
    assert_columns(found, **dict(zip(names, X, strict=False)))
    assert {x.attrs["units"] for x in found.values()} == {"kJ/mol"}
    assert len(read(head + rows(range(60), *X), "dhdl.xvg")) == 4


def lammps(steps, x, style="one", end="\n"):
    if style == "multi":
        body = "".join(
            f"---- Step {k:9d} ---- CPU = {k / 7:10.4f} (sec) ----\nTemp = {a} Press = {-a}\n"
            for k, a in zip(steps, x, strict=True)
        )
    elif style == "yaml":
        body = "---\nkeywords: ['Step', 'Temp', 'Press', ]\ndata:\n"
        body += (
            "".join(f"  - [{k}, {a}, {-a}, ]\n" for k, a in zip(steps, x, strict=True)) + "...\n"
        )
    else:
        body = "  Step  Temp  Press  S/CPU\n" + rows(steps, x, -x, 90 + x)
        body = body.replace("\n", "\nWARNING: 3 bonds are long (src/bond.cpp:9)\n", 2)
    return f"run 1\nPer MPI rank memory allocation = 3 Mbytes\n{body}Loop time of 1.5\n{end}"


LOG = "LAMMPS (2 Aug 2023)\nunits lj\n"
MINIMISED = lammps([0, 7], X[1, :2], end="Minimization stats:\n  1 2 3\n")


@pytest.mark.parametrize(
    "runs",
    [
        *(lammps(range(0, 600, 10), X[0], style) for style in ("one", "multi", "yaml")),
        MINIMISED + lammps([7, *range(10, 610, 10), 605], np.r_[9, X[0], 9]),
        lammps(range(0, 210, 10), X[0, :21]) + lammps(range(200, 600, 10), np.r_[9, X[0, 21:]]),
        lammps(range(0, 600, 10), X[0]).partition("Loop")[0] + "600 1.2 -1.2 9",
    ],
)
def test_lammps_logs(runs, read):
    assert_columns(read(LOG + runs, "log.lammps"), Temp=X[0], Press=-X[0])


def test_an_earlier_run_in_a_lammps_log_is_named(read):
    with pytest.warns(UserWarning, match="only the last run"):
        found = read(LOG + lammps(range(60), X[1]) + lammps(range(60), X[0]))
    np.testing.assert_array_equal(found.Temp, X[0])


def test_stacked_series_are_told_apart(read, tmp_path):
    first, second = (rows(range(60), x) for x in X[:2])
    xvg = f'@ xaxis label "Time"\n@ s0 legend "left"\n@ s1 legend "right"\n{first}&\n{second}&\n'
    assert_columns(read(xvg, "a.xvg"), left=X[0], right=X[1])
    (tmp_path / "CODAindex.txt").write_text("left 1 60\nright 61 120\n")
    assert_columns(read(first + second, "CODAchain1.txt"), left=X[0], right=X[1])
    with pytest.warns(UserWarning, match="taken for a run"):
        runs = read(f"step x\n{first}step x\n{second}")
    np.testing.assert_array_equal([run.x for run in runs.values()], X[:2])


def test_unequal_stacks_are_never_met_with_advice_that_discards(tmp_path):
    for name, parts in {"a1.csv": X[:2], "a2.csv": X[2:3]}.items():
        (tmp_path / name).write_text(
            "time,x\n" + "".join(rows(range(60), x, sep=",") for x in parts)
        )
    with pytest.raises(ValueError, match="times='split'") as caught:
        pairwise_w1(open_ensemble(tmp_path))
    assert "last" not in str(caught.value)
    np.testing.assert_allclose(
        pairwise_w1(open_ensemble(tmp_path, times="split"))[0], pairwise_w1(X[:3])
    )
    (tmp_path / "a2.csv").write_text(
        "time,x\n" + "".join(rows(range(60), x, sep=",") for x in X[2:])
    )
    with pytest.warns(UserWarning, match="taken for variables"):
        found = pairwise_w1(open_ensemble(tmp_path))
    np.testing.assert_allclose(found[:, 0, 1], list(map(stats.wasserstein_distance, X[:2], X[2:])))


def test_numpy_files(tmp_path):
    for k, x in enumerate(X):
        (tmp_path / "each").mkdir(exist_ok=True)
        np.save(tmp_path / "each" / f"rep{k}.npy", x)
    np.save(tmp_path / "all.npy", X)
    np.save(tmp_path / "walkers.npy", X.T[..., None])
    np.save(tmp_path / "columns.npy", X.T)
    np.savez(tmp_path / "runs.npz", time=np.arange(60), **{f"run{k}": x for k, x in enumerate(X)})
    np.savez_compressed(tmp_path / "variables.npz", x=X, time=np.arange(60), seed=3)
    expected = PairwiseW1Test().fit(X)
    for name in ("each", "all.npy", "walkers.npy", "runs.npz", "variables.npz"):
        assert_same(PairwiseW1Test().fit(open_ensemble(tmp_path / name)), expected)
    for dim in ("columns", "axis1"):
        opened = open_ensemble(tmp_path / "columns.npy", trajectory_dim=dim)
        assert_same(PairwiseW1Test(trajectory_dim=dim).fit(opened), expected)
    np.save(tmp_path / "objects.npy", np.array([{}, []], object))
    with pytest.raises(ValueError, match=r"objects\.npy holds Python objects"):
        open_ensemble(tmp_path / "objects.npy")


@pytest.mark.parametrize(
    ("name", "content", "remedy"),
    [
        ("a.parquet", b"PAR1\0\0", "read_parquet"),
        ("a.xlsx", b"PK\3\4\0\0", "CSV"),
        ("a.grb", b"GRIB\0", "cfgrib"),
        ("a.edr", b"\xff\xff\x26\xff\0", "gmx energy"),
        ("a.pkl", pickle.dumps([1]), "if you trust it"),
        ("a.nc.gz", gzip.compress(b"CDF\1\0\0", mtime=0), "plain file"),
    ],
)
def test_other_formats_get_a_way_on(name, content, remedy, read):
    with pytest.raises(ValueError, match=f"{name}.*{remedy}"):
        read(content, name)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress])
def test_a_pipe_is_read_whole(pack, tmp_path):
    x, path = np.round(ar1(30_000), 5), tmp_path / "pipe"
    os.mkfifo(path)
    writer = threading.Thread(target=path.write_bytes, args=[pack(("x\n" + rows(x)).encode())])
    writer.start()
    assert_columns(open_ensemble(path), x=x)
    writer.join()


def test_limits_name_the_file(read, monkeypatch):
    monkeypatch.setattr(source, "_SURELY_HARMLESS", 2**20)
    monkeypatch.setattr(lines, "MOST_LINE", 2**17)
    with pytest.raises(ValueError, match=r"b\.csv\.gz unpacks to more"):
        read(gzip.compress(b"1.5,2.5\n" * 2**19), "b.csv.gz")
    with pytest.raises(ValueError, match=r"c\.csv, line 2: it is longer"):
        read("x\n" + "1," * 2**18, "c.csv")
    archive = io.BytesIO()
    np.savez_compressed(archive, x=np.zeros(2**19))
    with pytest.raises(ValueError, match=r"d\.npz unpacks to more"):
        read(archive.getvalue(), "d.npz")


@pytest.mark.parametrize("sep", [",", " "])
@pytest.mark.parametrize("width", [3, 250])
def test_rows_past_the_head_agree_with_pandas_and_name_a_faulty_line(sep, width, read, monkeypatch):
    monkeypatch.setattr(parse, "_HEAD", 300)
    frame = pd.DataFrame(np.round(ar1(300, width), 5)).add_prefix("v")
    frame.iloc[200, -1] = np.nan
    text = frame.to_csv(sep=sep, index=False, na_rep="NaN").split("\n")
    noisy = [*text[:100], "# restart", "", text[0], *text[100:]]
    np.testing.assert_array_equal(read("\n".join(noisy)).to_dataarray().T, frame)
    for broken, message in (("1.5", "found 1 fields"), (f"x{text[250]}", "'x.*not a number")):
        with pytest.raises(ValueError, match=f"line 251: {message}"):
            read("\n".join([*text[:250], broken, *text[251:]]))


SAMPLES = [
    stan("# save_warmup = 1\n# num_warmup = 20\n", ADAPTED),
    LOG + MINIMISED + lammps(range(20), X[0, :20]),
    LOG + lammps(range(9), X[0, :9], "multi"),
    "#! FIELDS time a\n#! SET min_a -pi\n#! SET max_a pi\n" + rows(range(12), X[0, :12]),
    '@ s0 legend "a"\n@ yaxis label "(K)"\n' + (rows(range(9), X[0, :9]) + "&\n") * 2,
    "# step a v\n" + "".join(f"{k} {x} ( {x} , 1 )\n" for k, x in enumerate(X[0, :12])),
    'Title; 3\ndate;run;"a\nb";weight\n'
    + "".join(f"2001-01-{k % 9 + 1:02};r{k // 9};{k},5;{k % 3 + 1}\n" for k in range(18)),
    "draw,parameter,value\n" + "".join(f"{k // 2},{'ab'[k % 2]},{x}\n" for k, x in enumerate(X[0])),
]
BINARY = [io.BytesIO(), io.BytesIO()]
np.save(BINARY[0], X[:2, :9])
np.savez_compressed(BINARY[1], a=X[0, :9], b=X[1, :9])
SEEDS = (
    [x.encode() for x in SAMPLES]
    + [x.getvalue() for x in BINARY]
    + [gzip.compress(SAMPLES[3].encode(), mtime=0)]
)
TOKENS = [
    b"\n",
    b",",
    b" ",
    b'"',
    b"#",
    b"&\n",
    b"inf",
    b"nan",
    b"-",
    b"\0",
    b"\xff",
    b"(",
    b"1e999",
    b"",
    b"\t",
    b";",
    b"0",
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(len(SEEDS)))
@given(
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 5, 40, 9999]), st.sampled_from(TOKENS)),
        max_size=5,
    )
)
def test_any_input_gives_data_or_a_clear_error(seed, edits, tmp_path_factory):
    content, path = SEEDS[seed], tmp_path_factory.getbasetemp() / "fuzzed"
    for share, length, token in edits:
        start = int(share * len(content))
        content = content[:start] + token + content[start + length :]
    path.write_bytes(content)
    try:
        opened = open_ensemble(path)
    except ValueError as error:
        assert "fuzzed" in str(error)
    else:
        runs = [opened] if isinstance(opened, xr.Dataset) else opened.values()
        assert all(len(run) and min(run.sizes.values()) for run in runs)


def test_a_measured_weight_is_a_variable(read):
    text = "time,likes,weight\n" + rows(range(60), X[0], COUNTS, sep=",")
    with pytest.warns(UserWarning, match="does not weight the rows"):
        assert_columns(read(text), likes=X[0], weight=COUNTS)


@pytest.mark.parametrize(
    "name", ["wall_time_s", "elapsed_ms", "runtime", "cpu_time_sec", "time_per_step_ms"]
)
def test_wall_clocks_with_their_units(name, read):
    assert_columns(read(f"x global_step {name}\n" + rows(X[0], range(60), X[1])), x=X[0])


def test_a_stuck_parameter_is_no_date(read):
    assert_columns(read("x day\n" + rows(X[0], [10.37] * 60)), x=X[0], day=[10.37] * 60)


def test_what_shake_prints_is_no_thermodynamic_output(read):
    shake = "SHAKE stats (type/ave/delta/count) on step {}\n  1 1.0 1e-5\n"
    body = "".join(
        shake.format(100 * k) * (k % 10 == 5) + f"{100 * k} {X[0, k]} {X[1, k]}\n"
        for k in range(60)
    )
    log = f"LAMMPS (2 Aug 2023)\nStep Temp Press\n{body}Loop time of 1\n"
    assert_columns(read(log), Temp=X[0], Press=X[1])


def test_blocks_of_lammps_get_a_way_on(read):
    with pytest.raises(ValueError, match="stack the blocks"):
        read("# Time-averaged data for fix 2\n# TimeStep Number-of-rows\n# Row c_a\n0 1\n1 0.5\n")


def test_an_archives_times_fix_the_axis(tmp_path):
    np.savez(tmp_path / "a.npz", t=np.arange(9) / 10, x=X[0, :9], field=ar1(9, 50))
    data = open_ensemble(tmp_path / "a.npz")
    assert data.field.dims == ("time", "axis1")
    np.testing.assert_array_equal(data.x, X[0, :9])
