"""Run the benchmarks of the error rates, and write what they print to the manual's tables.

    python tables.py [SECTION...] [--cesm FILE] [--stations FILE] [--ipsl FILE] [--pcm FILE]
        [--benzene FILE] [--water FILE]

The files are those of `real_data.py`. Sections that are not named stay as they are.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
PAGE = HERE.parents[1] / "docs" / "tables.md"
OPENING = """# Tables

`examples/benchmarks/tables.py` writes this page; [Calibration](calibration.md) says what it shows.
Rates are per cent at the 5% level. Where a row does not say, the process is AR(1) 0.7 of unit
variance and n is 1000; `processes.py` defines the rest. Near 5%, a rate from 1000 replicates has a
standard error of 0.7, and one from 250 of 1.4.
"""
FILES = "cesm", "stations", "ipsl", "pcm", "benzene", "water"
# The command, and how many of the files it takes.
SECTIONS = {
    "Peers": ("peers.py --figure ../../docs/figures/peers.png", 0),
    "Aspects": ("aspects.py", 3),
    "Models": ("models.py", 0),
    "False passes": ("false_passes.py", 2),
    "Real ensembles": ("real_data.py --replicates 500", 6),
    "Simulations": ("calibration.py", 0),
    "The verdict of a field": ("overall.py --replicates 250", 0),
    "Transformers": ("pipelines.py --replicates 200", 0),
    "Baselines and the assertion": ("in_ci.py --replicates 400", 2),
    "What each part buys": ("ablation.py", 0),
}


def section(title, options):
    command, n_files = SECTIONS[title]
    files = [f"--{x}={path.resolve()}" for x in FILES[:n_files] if (path := getattr(options, x))]
    printed = subprocess.check_output(
        [sys.executable, *command.split(), *files], cwd=HERE, text=True
    )
    table = printed if "|---|" in printed else f"```text\n{printed}```\n"
    return f"From `python {command}`.\n\n{table}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {list(SECTIONS)}; by default all")
    for name in FILES:
        parser.add_argument(f"--{name}", type=Path)
    options = parser.parse_args()
    earlier = PAGE.read_text() if PAGE.exists() else ""
    texts = dict(re.findall(r"^## (.*?)\n\n(.*?)(?=\n## |\Z)", earlier, re.S | re.M))
    for title in options.sections or SECTIONS:
        texts[title] = section(title, options)
        PAGE.write_text(
            "\n".join([OPENING, *(f"## {x}\n\n{texts[x]}" for x in SECTIONS if x in texts)])
        )
