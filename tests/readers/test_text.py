import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wassertest import open_ensemble
from wassertest.wording import as_text

VALUES = np.round(np.random.default_rng(0).normal(1000, 500, (12, 2)), 2)


def lines(separator=",", spell="{:.2f}".format):
    return "".join(
        separator.join([str(t), *map(spell, row)]) + "\n" for t, row in enumerate(VALUES)
    )


CSV = "time,énergie,b\n" + lines()
SPACED = lines("   ")
VARIANTS = {
    "plain": CSV.encode(),
    "no line end": CSV.rstrip().encode(),
    **{
        name: CSV.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "crlf": CSV.replace("\n", "\r\n").encode(),
    "cr": CSV.replace("\n", "\r").encode(),
    "commas and tabs": CSV.replace(",", ",\t").encode(),
    "tabs": CSV.replace(",", "\t").encode(),
    "semicolons and decimal commas": CSV.replace(",", ";").replace(".", ",").encode(),
    "spaces and decimal commas": CSV.replace(",", " ").replace(".", ",").encode(),
    "quoted decimal commas": (
        "time,énergie,b\n" + lines(",", lambda x: f'"{x:.2f}"'.replace(".", ","))
    ).encode(),
    "thousands": ("time,énergie,b\n" + lines(",", '"{:,.2f}"'.format)).encode(),
    "title": ("Run 12, March 2024\n\n" + CSV).encode(),
    "padded title": ("Run of 2024,,\n,,\n" + CSV).encode(),
    "title of the table's width": ("Run 12,by date,3\n" + CSV).encode(),
    "title of words": ("Results,second,try\n" + CSV).encode(),
    "line breaks in a note": CSV.replace("\n", ',"fine"\n')
    .replace('"fine"', '"a;\n\nb, c"', 2)
    .encode(),
    "semicolons in a note": CSV.replace("\n", ",a; b\n").encode(),
    "empty rows": CSV.replace("\n5,", "\n\n,,\n5,").encode(),
    "trailing delimiters": CSV.replace("\n", ",\n").encode(),
    "repeated header": CSV.replace("\n5,", "\ntime,énergie,b\n5,").encode(),
    "row of units": ("time,énergie,b\n[s],[J],[m]\n" + lines()).encode(),
    "bare row of units": ("time,énergie,b\ns,-,m\n" + lines()).encode(),
    "fortran": ("time énergie b\n" + lines(" ", lambda x: f"{x:.6E}".replace("E", "D"))).encode(),
    "comment header": ("# made by a code\n# time énergie b\n" + SPACED).encode(),
    "units in the header": ("# Time (ps)  énergie [kJ/mol]  b\n" + SPACED).encode(),
    "plumed": ("#! FIELDS time énergie b\n#! SET min_b -pi\n" + SPACED).encode(),
    "xvg": (
        '# gmx\n@ xaxis label "Time (ps)"\n@ s0 legend "énergie"\n@ s1 legend "b"\n' + SPACED
    ).encode(),
    "pandas index": pd.DataFrame(VALUES, columns=["énergie", "b"]).to_csv().encode(),
    "dates and text": pd.DataFrame(VALUES, pd.date_range("2001", periods=12), ["énergie", "b"])
    .assign(note="ok")
    .to_csv()
    .encode(),
}


def read(tmp_path, content, name="run.txt", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return open_ensemble(tmp_path / name, **options)


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_give_the_clean_table(variant, tmp_path, recwarn):
    table = read(tmp_path, VARIANTS[variant])
    assert list(table) == ["énergie", "b"]
    np.testing.assert_allclose(table.to_dataarray().T, VALUES, rtol=1e-12)
    assert not recwarn


@given(st.text("aZéüßÅñçøµ°", min_size=1, max_size=9), st.integers(3, 12))
def test_any_accented_name_is_read_in_the_usual_encodings(name, n_rows):
    text = f"time,x{name}\n" + "".join(f"{t},{a}\n" for t, a in enumerate(VALUES[:n_rows, 0]))
    for encoding in ("utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"):
        assert as_text(text.encode(encoding)).partition("\n")[2] == text.partition("\n")[2]
    assert as_text(text.encode()) == text


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
@pytest.mark.parametrize("name", ["run.txt", "run.gz"])
def test_the_contents_say_whether_a_file_is_compressed(packer, name, tmp_path):
    for content in (packer.compress(CSV.encode()), CSV):
        np.testing.assert_array_equal(read(tmp_path, content, name).b, VALUES[:, 1])


def test_without_a_header(tmp_path):
    assert list(read(tmp_path, SPACED)) == ["column2", "column3"]
    np.testing.assert_array_equal(
        read(tmp_path, gzip.compress(SPACED.encode()), "a.gz").column3, VALUES[:, 1]
    )
    assert list(read(tmp_path, "3.5\n1.0-100\n-2\n").column1) == [3.5, 1e-100, -2]


def test_a_temperature_is_no_time_and_counters_are_no_observables(tmp_path):
    rows = "".join(f"{10 * t} {t / 2} {a} {b}\n" for t, (a, b) in enumerate(VALUES))
    assert list(read(tmp_path, "Step Time T P\n" + rows)) == ["T", "P"]
    assert list(read(tmp_path, "T,P\n" + "".join(f"{a},{b}\n" for a, b in VALUES))) == ["T", "P"]


def test_missing_fields_keep_their_place(tmp_path):
    table = read(tmp_path, "time,a,b\n0,1.5,\n1,NA,2\n2,2.5,#N/A\n3,1,4\n")
    np.testing.assert_array_equal(
        table.to_dataarray(), [[1.5, np.nan, 2.5, 1], [np.nan, 2, np.nan, 4]]
    )


@pytest.mark.parametrize("cut", range(2, 12))
def test_a_cut_off_last_line_is_left_out(cut, tmp_path):
    with pytest.warns(UserWarning, match="line 13 is cut off"):
        table = read(tmp_path, CSV[:-cut])
    np.testing.assert_array_equal(table.b, VALUES[:-1, 1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace(f"{VALUES[4, 0]:.2f}", "*****"), r"line 6: '\*+' is not a number"),
        (CSV.replace(f",{VALUES[4, 0]:.2f}", ""), "line 6: found 2 fields"),
        (CSV.replace(f"{VALUES[0, 0]:.2f}", "about 3"), "line 2: 'about 3'"),
        (CSV.replace("\n0,", "\n#DIV/0!,"), "line 2: '#DIV/0!'"),
        (CSV + "Total,1,2\n", "line 14: 'Total'"),
        ("1,5\n7,25\n3,1\n9,0\n", "one number or two.*decimal="),
        ('a,b\n"1,234",1\n"2,500",7\n"1,100",2\n', "unclear whether the comma"),
        (CSV.replace("\n5,", '\n"5,'), "line 7: a quotation mark"),
        (CSV.replace("\n5,", "\n5,0,"), "line 7: found 4 fields"),
        (
            CSV.replace("\n", ",a\n").replace("a\n3,", '"\n3,').replace("a\n9,", '"\n9,'),
            "line 4: a quot",
        ),
        ("time,a,a\n" + lines(), "two columns named 'a'"),
        ("# only\n# comments\n", "no table of numbers"),
        ("time,a\n", "no table of numbers"),
        (bytes(range(256)), "neither netCDF nor a text table"),
    ],
)
def test_ambiguous_or_broken_tables(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_the_decimal_mark_can_be_stated(tmp_path):
    assert list(read(tmp_path, "1,5\n7,25\n3,1\n", decimal=",").column1) == [1.5, 7.25, 3.1]
    assert list(read(tmp_path, "1,5\n7,25\n3,1\n", decimal=".").column2) == [5, 25, 1]


PAIRS = "".join(f"{a},{b}\n" for a, b in VALUES)
XVG = '@ yaxis label "(kJ/mol)"\n@ s0 legend "LJ (SR)"\n@ s1 legend "LJ (LR)"\n'


@pytest.mark.parametrize(
    ("content", "units"),
    [
        (XVG + SPACED, {"LJ (SR)": "kJ/mol", "LJ (LR)": "kJ/mol"}),
        ("# time a b\n# seed 1\n# more\n" + SPACED, {"a": None, "b": None}),
        ("#  Step Nr.   Kin.[a.u.]   Temp[K]\n" + SPACED, {"Kin.": "a.u.", "Temp": "K"}),
        ("x,y\nK,K\n" + PAIRS, {"x": None, "y": None}),
        ("theta[1,1],theta[1,2]\n" + PAIRS, {"theta[1,1]": None, "theta[1,2]": None}),
        ("E (kJ, total),b\n" + PAIRS, {"E": "kJ, total", "b": None}),
        ("log(a),log(b)\n" + PAIRS, {"log(a)": None, "log(b)": None}),
        ("lp__,stepsize__\n" + PAIRS, {"lp__": None}),
    ],
)
def test_names_and_units(content, units, tmp_path):
    assert {k: v.attrs.get("units") for k, v in read(tmp_path, content).items()} == units


def test_a_column_of_chains_splits_the_table(tmp_path):
    rows = "".join(
        f"{c},{t},{12 * c + t},{x}\n" for c in (0, 1) for t, x in enumerate(VALUES[:, c])
    )
    chains = read(tmp_path, ".chain,.iteration,.draw,mu\n" + rows)
    assert {name: list(chain) for name, chain in chains.items()} == {"0": ["mu"], "1": ["mu"]}
    np.testing.assert_array_equal(chains["1"].mu, VALUES[:, 1])


def test_columns_may_not_change_at_a_restart(tmp_path):
    with pytest.raises(ValueError, match="line 14: the columns change"):
        read(tmp_path, f"#! FIELDS time a b\n{SPACED}#! FIELDS time b a\n{SPACED}")


def test_a_run_may_be_labelled_like_a_missing_value(tmp_path):
    rows = [
        f"{run},{t},{'NA' if t == 3 else t * 0.37 % 1}" for run in ("EU", "NA") for t in range(20)
    ]
    (tmp_path / "runs.csv").write_text("\n".join(["member,time,x", *rows, ""]))
    runs = open_ensemble(tmp_path / "runs.csv")
    assert list(runs) == ["EU", "NA"]
    assert runs["NA"].x.isnull().sum() == 1
