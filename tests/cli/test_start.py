"""What the command line does before any work."""

import os
import subprocess
import sys

import numba
import pytest

from wassertest.cli import start

HELP = """
import sys
from wassertest.cli.commands import main
for command in ([], ["pairwise"], ["one-sample"]):
    main([*command, "--help"], standalone_mode=False)
assert "numpy" not in sys.modules
"""
ZEN_4 = "vendor_id\t: AuthenticAMD\ncpu family\t: 25\nflags\t\t: avx2 avx512f avx512dq\n"


def test_help_imports_nothing_heavy():
    assert "--reference" in subprocess.check_output([sys.executable, "-c", HELP], text=True)


def test_importing_the_library_changes_no_setting():
    script = "import os; from wassertest import *; print(*os.environ)"
    env = {key: value for key, value in os.environ.items() if not key.startswith("NPY_")}
    assert "NPY_" not in subprocess.check_output([sys.executable, "-c", script], env=env, text=True)


def test_only_zen_4_has_the_slow_sort():
    assert start.is_zen_4(ZEN_4)
    for old, new in (("AuthenticAMD", "GenuineIntel"), ("25", "26"), ("avx512f", "")):
        assert not start.is_zen_4(ZEN_4.replace(old, new))


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_is_told_of_compiling_and_once(terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with start.telling_of_compilation():
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    assert capsys.readouterr().err.count("Compiling") == terminal
