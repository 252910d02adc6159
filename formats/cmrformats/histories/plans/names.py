"""The names that people give their columns, as patterns for a name without case, spaces and punctuation."""

import re
from collections.abc import Iterable

from cmrformats.tabular.grid import plain_name

# Each tuple is in order of preference.
HISTORY = ("ch", "capturehistory", "encounterhistory", "history", "caphist", "hist", "eh")
PLAIN_ID = ("id", "animalid", "individualid", "tagid")
ID = (*PLAIN_ID, "individual", "animal", "tag", "ring", "band")
MARK = (
    *ID,
    "(animal|ind(iv(idual)?)?|bird|fish|turtle|tag|ring|band|pit(tag)?|mark|chip)(id|no|nr|num(ber)?|code)",
    "id(animal|ind(iv(idual)?)?)|ind(iv)?|pit(tag)?|eartag|microchip|transponder",
)
LAST_RESORT_MARK = (
    "uniqueid|(bird|fish|shark|frog|toad|newt|salamander|lizard|snake|turtle|tortoise|bat|mouse|vole|deer|bear"
    "|seal|dolphin|whale|butterfly)(id|no|nr|num(ber)?|code|name)?",
    "mark",
)
OTHER_MARK = "(old|new|prev(ious)?|former|orig(inal)?|replace(d|ment)|re)(ring|band|tag|pit|mark|id).*"
NEST = "nest(id|no|nr|num(ber)?|code|name)?"
YEAR, MONTH, DAY = "year|yr", "month|mon|mo", "day|dayofmonth|date"
DATE = ("date", "capturedate", "datetime", "occasion", "session", "year")
ANY_DATE = ".*date.*|timestamp"
NUMBERED_PERIOD = "(sampling|capture|trap(ping)?)?(occ|occasion|period|session)(no|num(ber)?|id)?"
LAST_RESORT_DATE = ("yr|(capture|cap|obs|sample|survey)year", "visit|survey|trip|season")
FATE = ("fate", "event")
PART_OF_TIME = "month|week|day|night|time"
LOSS = "dead|died|death|mort(al(ity)?)?|killed|removed|loss|lost"
CONDITION = ".*(status|condition|disposition|outcome|fate)(code)?"
RELEASE = "(is)?alive|released?(alive)?"
# These two are patterns for the cells of a column of fates.
MARKING = "(ring|band|tagg|mark)(ed|ing)|new"
LIVE_EVENT = f"|{MARKING}|released?|a?live|seen|caught|(re-?)?(cap(tured?)?|sight(ed|ing)?|trap(ped)?)"
SESSION = ("primary.*", "session", "period", "season", "trip", YEAR)
OCCASION = ("secondary.*", "occasion|occ", "night|visit|day")
RIVAL_OF_DATE = (NUMBERED_PERIOD, "sampling|primary.*|trip|round")
PLAIN_STATE = ("state", "stratum|strata")
STATE = (*PLAIN_STATE, "stage", "site|colony|location")
DETECTED = (
    "(is|was)?(det|detect(ed|ion|ions)?|seen|caught|capture[ds]?|obs|observed|present|presence|(re)?sighted"
    "|enc(ounter(ed)?)?|trapped|y)"
)
ABSENT = "(is)?(absent|missed|(not|un)(seen|caught|detected|found))"
RECAPTURE_FLAG = "(is)?(recap|retrap|new|first|marked|tagged).*"

ANY_YEAR = ".*(year|jahr|annee|année|año).*|yr"
# The periods within which occasions may be numbered anew, longest first.
LONG_PERIODS = (
    ANY_YEAR,
    ".*(season|winter|summer).*",
    ".*(session|primary|period|month|trip|campaign|round|expedition|cruise|bout|phase).*|sess",
)
PERIODS = (*LONG_PERIODS, ".*(week|survey|visit|occasion).*|occ")
PLAIN_PERIOD = (
    "(study|sampl(e|ing)|survey|capture|trap(ping)?|field|primary)?"
    "(year|yr|jahr|annee|année|año|season|session|sess|primary|month|week|trip)(no|num(ber)?|id)?"
)
LIKE_A_PERIOD = "age.*|.*(yearling|stripe|ground|since|until|moon).*"
PLACE = (
    ".*(site|plot|pond|detector|camera|antenna|receiver|state|strat|(?<!b)loc|grid|area|colony|station|observer).*"
    "|.*(trap|net)(id|no|nr|num(ber)?|code|name|type)?|(utm)?[xy]|lat(itude)?|lon(g(itude)?)?|easting|northing"
)
TIME_OF_DAY = ".*(time|hour|check|shift|ampm).*"
POPULATION = "(study)?(site|plot|pond|grid|area|colony|population|species|sex)(id|no|name|code)?"

# The word that a series of occasions shares: y in y2001, y2002.
COUNTER = "[xytv]|yr|year|time|ch|occ(asion)?|session|visit|survey|seen|caught|(re)?cap(t|tured?)?"
CYCLE = "[dwmq]|day|doy|wk|week|mo|month|qtr|quarter"
CAPTURE = (
    "(first|last|final|initial|mark(ed|ing)?|released?|rel|tag(ged|ging)?|ring(ed|ing)?|band(ed|ing)?|baseline"
    "|(re)?(cap(t|tured?)?|sight(ed|ing)?)|seen|caught|occ(asion)?|visit|survey|session|pilot|start|end)+"
)
TRAIT = (
    "(is)?(sex|gender|male|female|[mf]|ad(ult)?|juv(enile)?|young|age.*|treat.*|trt.*|control|group.*|site.*"
    "|n|num(ber)?|counts?|freq.*|dead|died|lost|loss|removed|injected)"
)

_WHEN = "(?:date|day|week|year|yr|time|of|on)*"


def _dated(events: str) -> str:
    return f"{_WHEN}({events}){_WHEN}"


ENTRY = (
    _dated("entry|enter(ed)?|start|begin|deploy(ed|ment)?|collar(ed|ing)"),
    _dated("in|capture|tagged|release"),
)
EXIT = (_dated("exit|end|stop|out|leave|left"), "fatedate|dateoffate|last(date|day)")
DEATH = "dead|died|death|mortality|fail(ed|ure)?|event"
SURVIVAL = "success(ful)?|hatch(ed)?|fledged|alive|survived|censor(ed)?"
OUTCOME = ("fate|nestfate", DEATH, "status|outcome", SURVIVAL)
FIRST_FOUND = (_dated("firstfound|found|discover(ed|y)|firstvisit"),)
LAST_PRESENT = (_dated("last(seen|known)?(present|active|alive)"),)
LAST_CHECKED = (_dated("last(checked|check|visit(ed)?)|final(check|visit)"),)
DATE_OF_MARKING = (
    _dated("ring(ed|ing)|band(ed|ing)|tag(ged|ging)|mark(ed|ing)|released?"),
    "(ring|band|tag)(date|year)",
)
RINGED = (*DATE_OF_MARKING, *DATE)
RECOVERED = (_dated("recover(ed|y)|founddead"), "(date|year)(found|shot)|(finding|harvest)(date|year)")


def is_called(name: str, pattern: str) -> bool:
    return re.fullmatch(pattern, plain_name(name)) is not None


def called(columns: Iterable[str], *patterns: str) -> list[str]:
    """The columns that have these names, in the patterns' order."""
    plain = {name: plain_name(name) for name in columns}
    found = [name for pattern in patterns for name in plain if re.fullmatch(pattern, plain[name])]
    return list(dict.fromkeys(found))


def first_called(columns: Iterable[str], *patterns: str) -> str | None:
    return next(iter(called(columns, *patterns)), None)
