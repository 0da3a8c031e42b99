"""How the command line sets up its process: NumPy's sort, and the compile notice."""

import contextlib
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

_DISABLE, _ENABLE = "NPY_DISABLE_CPU_FEATURES", "NPY_ENABLE_CPU_FEATURES"
_OPTIONAL_FEATURES = "import numpy; print(*numpy.show_config('dicts')['SIMD Extensions']['found'])"


def is_zen_4(cpuinfo: str) -> bool:
    """Return whether Linux describes an AMD processor of family 25 with AVX-512."""
    signs = "AuthenticAMD", r"cpu family\s*: 25\b", r"\bavx512f\b"
    return all(re.search(sign, cpuinfo) for sign in signs)


def avoid_slow_sort() -> None:
    """On AMD Zen 4, turn off NumPy's AVX-512 code, whose sort is several times slower there."""
    if "numpy" in sys.modules or _DISABLE in os.environ or _ENABLE in os.environ:
        return
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        with Path("/proc/cpuinfo").open() as file:
            if not is_zen_4(file.read(8192)):
                return
        # Names differ by version, and NumPy fails to import if told to drop one that it needs.
        command = [sys.executable, "-I" if sys.flags.isolated else "-P", "-c", _OPTIONAL_FEATURES]
        probe = subprocess.run(command, capture_output=True, text=True, check=True, timeout=30)
        if slow := re.findall(r"\b(?:X86_V4|AVX512\w*)", probe.stdout):
            os.environ[_DISABLE] = " ".join(slow)


@contextlib.contextmanager
def telling_of_compilation() -> Iterator[None]:
    """Tell a terminal why the first run waits."""
    from numba.core import event

    class Notice(event.Listener):
        due = sys.stderr.isatty()

        def on_start(self, _: Any) -> None:
            if self.due:
                self.due = False
                click.echo("Compiling for this machine. This is done once, and kept.", err=True)

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield
