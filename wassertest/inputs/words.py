"""The one table of words for runs, times, counters and bookkeeping.

Dimensions, columns and file names are all read by it. Each entry is a regular expression for a name
as `word` returns it.
"""

import re
from collections.abc import Hashable, Iterable
from itertools import islice

_RUNS = "trajectory|reali[sz]ation|member|ensemblemember|chain|replica|run"
_PERHAPS_RUNS = "rep|repl|replicate|repeat|walker|seed|traj|sim|simulation|ens|ensemble|mem|trial"
_PERHAPS_RUNS += "|enssize"
_TIMES = "time|step|frame|draw"
_PERHAPS_TIMES = "t|timestep|iter|iteration|sample|sweep|cycle|gen|generation|epoch|tick"
_ID = "s?(id|idx|index|n|no|nr|num|number)?"

# A dimension with a usual name is preferred to one that merely could hold runs or times.
USUAL_RUN = re.compile(f"{_RUNS}|memberid|number")
USUAL_TIME = re.compile(f"{_TIMES}|timecounter")
SURE_RUN = re.compile(f"({_RUNS}){_ID}")
RUN = re.compile(f"({_RUNS}|{_PERHAPS_RUNS}){_ID}")
TIME = re.compile(f"(n|i|md|mc|mcmc|sim|simulation|global|total)?({_TIMES}|{_PERHAPS_TIMES}){_ID}")
CELL = re.compile(  # dimensions that are no time
    r"n?(observable|variable|var|param|parameter|feature|field|cell|col|station|site)s?"
    r"|n?(lat|lon|lev)|latitude|longitude|level|[ip]lev|depth|height"
)
ROW = re.compile(r"index|idx|row|rowid|unnamed0")
COUNTER = re.compile(f"{TIME.pattern}|{ROW.pattern}|state|it|block|n?evals?|ncalls?")
CALENDAR = re.compile(r"year|yr|month|mon|day|hour|minute|second|doy|dayofyear|date")
WALL_CLOCK = re.compile(
    r"walltimetotal|(total|cum|cumulative)?("
    r"(wall|wallclock|elapsed|used|cpu|gpu|run|exec|execution|compute|computation)time"
    r"|wall(clock)?|elapsed|cpu|gpu(?=s)|used(?=s)|remainingtime"
    r"|time(elapsed|remaining|remain|left|used|per(step|iter|iteration|sample|draw))"
    r")(in)?([mun]?s|m?secs?|(milli)?seconds|min(s|utes)?|h|hrs?|hours)?"
    r"|elaplong|[st]p?cpu|cpu(left|remain|use)|(perfcounter|processtime)(diff|start)"
    r"|ns(per)?day|hours(per)?ns|sypd|(time)?(steps|iters?|iterations|samples|draws)per(s|sec|second)"
)
MODEL_CLOCK = re.compile(
    r"datesec|nsteph?|[nm][ds]cur|mcdate|mcsec|itimestep|xtime|tflag|average(t1|t2|dt)|yyyymmdd"
    r"|time(centered|instant|(daily|monthly|custom)counter)|(time\w+)?dayssincestartofsim"
)
FORCING = re.compile(r"(co2|ch4|n2o|f11|f12)vmr|soltsi")
# Of Stan, Turing, PyMC, NumPyro, BlackJAX and their like. The log density is data.
SAMPLER = re.compile(
    r"(samplestats)?((nom|adapt|adapted)?stepsize(bar|nom)?|(reachedmax|max)?treedepth"
    r"|(n|num)(integration|leapfrog)?(steps|leapfrogs?)|numtrajectoryexpansions|indexintrajectory"
    r"|(is|mean|meantree)?accept(ed|ance)?(rate|ratio|stat|prob|probability|fraction)?"
    r"|(is|num|has)?diverg(ing|ent|ences)|numericalerror|isturning|(is)?(tune|tuning|adapt|warmup)"
    r"|(max)?(hamiltonian)?energyerror|hamiltonianenergy|(largest|smallest)eigval)"
)
SURE_SAMPLER = re.compile(r".*(stepsize|treedepth|leapfrog|acceptstat).*")  # the rest need company
WEIGHT = re.compile(r"weights?|multiplicity|mult|(?P<log>(log|ln)(weights?|wt|w))")
POSTERIOR = re.compile(r"(minuslog|(log|ln)(like|post|prob)|chi2).*|log[lp]|like(lihood)?")

# These are for names in lower case, with their punctuation.
RUNNING_TOTAL = re.compile(  # of PLUMED's OPES and metadynamics, after the action's label
    r"(.+\.|(opes|metad)\w*_)(rct|zed|neff|nker|nlker|nlsteps|work)|(opes|metad)\w*\.(acc|pace)"
)
BIAS = re.compile(r"(?!log|ln).*bias([-_.]?\d+)?")
RUN_IN_NAME = re.compile(
    rf"(?<![a-z])({_RUNS}|{_PERHAPS_RUNS})(?![a-z]|[\W_]*(mean|avg|std|sd|spread)\b)"
    r"|r\d+i\d+p\d+|^[rm]_?\d+$"
)
BEFORE_RUN_NUMBER = re.compile(rf"(?<![a-z])({RUN.pattern}|number|r|m)[-_.]?$")
BEFORE_PIECE_NUMBER = re.compile(
    r"(?<![a-z])(part|seg|segment|chunk|piece|restart|cycle|year|out|output|t|y)[-_.]?$"
)
_CLOCK = re.compile(
    rf"(time|date|datetime|step)([_ (\[{{].*)?|time_?st(ep|amp)s?|({_TIMES}|iter|iteration)s?"
)


def word(name: Hashable) -> str:
    """Return a name without its case, its punctuation and any units in brackets after it."""
    return re.sub(r"\s[(\[].*|(?<=.)(\[\D+\]|\{.*\})|[\W_]", "", str(name).lower())


def is_named(name: Hashable, entry: re.Pattern[str]) -> bool:
    """Return whether a name is one of those in an `entry` of the table."""
    return bool(entry.fullmatch(word(name)))


def are_of_a_sampler(names: Iterable[Hashable]) -> bool:
    """Return whether several of a table's names are those of a sampler's own columns."""
    return sum(is_named(name, SAMPLER) for name in islice(names, 1000)) > 1


def names_a_clock(fields: list[str]) -> bool:
    """Return whether one of `fields` can hardly be other than the heading of a column of times."""
    return any(_CLOCK.fullmatch(field.lower()) for field in fields)


def are_run_names(names: list[Hashable]) -> bool:
    """Return whether these are names of runs, such as run1 and run2, rather than of variables."""
    texts = [str(name).lower() for name in names]
    return len(names) > 1 and all(RUN_IN_NAME.search(text) and "[" not in text for text in texts)


def differ_by_run_alone(names: list[Hashable]) -> bool:
    """Return whether names are of one quantity's runs: T_run1 and T_run2, but not P_run1 too."""
    run = rf"(?:{RUN_IN_NAME.pattern})[\W_]*[^\W_]*"
    return are_run_names(names) and len({re.sub(run, "", str(x).lower()) for x in names}) == 1
