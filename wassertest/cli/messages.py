"""The library's messages, for a reader at the command line."""

import re

# The library's messages name its arguments; here the remedy is an option.
_REMEDIES = {
    r"\b(trajectory|time)_dim=": r"--\1-dim ",
    r"\bburn_in=?": "--burn-in ",
    r"\.drop_duplicates\(.*?\)": "--times last",
    r"\.drop_vars\(.*?\)": "--times ignore",
    r"missing_value=(\S+), as an attribute or in open_ensemble": r"--missing-value \1",
    r"family='all'": "--family all",
    r"see equivalent\(\)": "see --tolerance",
    r"with OneSampleW1Test": "with 'wassertest one-sample'",
    r"Open it with wassertest\.load": "Open it with 'wassertest show'",
    r"(?<=\S) +(?=[ .,])": "",
}


def for_shell(text: object) -> str:
    """Return `text` with options in place of the library's arguments."""
    message = str(text)
    for pattern, option in _REMEDIES.items():
        message = re.sub(pattern, option, message)
    return message
