"""Tables without a header: a matrix of codes, and the capture files of secr and openCR."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cmrcore.support.messages import InputError, listing, notice, warning
from cmrformats.data_source import DataSource
from cmrformats.histories.count_columns import stated_counts
from cmrformats.histories.plans import names
from cmrformats.histories.plans.long import long_plan
from cmrformats.histories.plans.plan import Plan
from cmrformats.histories.plans.records import chosen_records
from cmrformats.tabular import cells
from cmrformats.tabular.grid import Grid, numbered

_CODE, _PRESENCE = r"^([\d.]|NA)$", "^([01.]|NA)$"
_SECR_COLUMNS = ("session", "id", "occasion", "detector")


def is_matrix(grid: Grid) -> bool:
    grid = _with_plain_codes(_below_title(grid))
    first = int(_opens_with_ids(grid))
    opening = list(grid.columns.values())[first : first + 2]
    numbers_occasions = (
        grid.row(0)[first : first + 3] in (["1", "2", "3"], ["0", "1", "2"])
        and (np.diff(cells.numbers(pa.array(grid.row(0)[first:][:4]))) == 1).all()
    )
    # A slip further down is then refused by its line.
    coded = all(
        _all(column[:1], _CODE) and cells.matches(column[:5], _CODE).mean() > 0.7 for column in opening
    )
    return len(opening) == 2 and not numbers_occasions and coded


def _all(column: pa.Array, pattern: str) -> bool:
    return bool(cells.matches(column, pattern).all())


def _below_title(grid: Grid) -> Grid:
    """A title opens with a word and, unlike a header, does not fill its row."""
    opening = grid.row(0)
    if len(grid.lines) == 1 or all(opening) or not opening[0][:1].isalpha() or re.match(_CODE, opening[1]):
        return grid
    if len(opening) > 3 and all(opening[:-1]) and grid.is_distinct("V1"):
        return grid  # R's header, which leaves no room for the row names
    return grid.take(np.arange(1, len(grid.lines))).noting(notice(f"{grid.file}: the title is skipped."))


def _opens_with_ids(grid: Grid) -> bool:
    first, *others = grid.columns.values()
    if len(others) < 3 or not all(_all(column[:20], _PRESENCE) for column in others[:3]):
        return False
    is_history = _all(first, "^[01.]{2,}$") and len(set(map(len, first[:100].to_pylist()))) == 1
    if is_history or names.called(grid.row(0)[:1], *names.MARK):
        return False
    # One mistyped code does not make a column of ids.
    return bool(cells.matches(first, _CODE).mean() < 0.5 or (len(grid.lines) > 3 and grid.is_distinct("V1")))


def _with_plain_codes(grid: Grid) -> Grid:
    """numpy and pandas may write the code 1 as 1.0, or as 1.000e+00."""
    whole = r"^(\d)(?:\.0+)?(?:[eE]\+00)?$"
    opening = list(grid.columns.values())[:3]
    if len(opening) < 3 or not all(_all(column[:5], whole) for column in opening):
        return grid
    columns = {
        name: pc.replace_substring_regex(column, whole, r"\1")
        if cells.matches(column[:5], "^..").any()
        else column
        for name, column in grid.columns.items()
    }
    return replace(grid, columns=columns, known_days={})


def matrix_plan(grid: Grid, source: DataSource) -> Plan:
    """Any ids, then the occasions, then any counts, which are left free, and then any variables."""
    grid = _with_plain_codes(_below_title(grid))
    ids, columns = ["V1"] * _opens_with_ids(grid), list(grid.columns)
    body = grid.renamed({name: name for name in columns[len(ids) :]})
    occasions = stated_occasions(body, source) or _guessed_occasions(body)
    after = columns[len(ids) + occasions :]
    worded = [name for name in after if _holds_words(grid.columns[name])]
    labels = source.covariates
    if labels is None and worded:
        labels = after[after.index(worded[0]) :]
        if len(after) > len(labels) and not stated_counts(source):
            message = "the matrix has no header, and the numbers after its occasions may be counts. Name the"
            raise InputError(f"{message} columns that are not with `covariates`.", grid.file)
    labels = labels or []
    if len(labels) > len(after):
        message = f"{grid.file} has {len(after)} column(s) after the occasions, but {len(labels)} are named."
        raise InputError(message, key=("data", "covariates"))
    kept = columns[: len(columns) - len(labels)]
    grid = grid.renamed(dict(zip(columns, final := numbered(kept + labels), strict=True)))
    roles = {"id": ids, "occasions": columns[len(ids) :][:occasions], "variables": final[len(kept) :]}
    plan = Plan(grid, source, {role: found for role, found in roles.items() if found}, "matrix")
    parts = ["ids"] * len(ids) + [f"{occasions} occasions"] + ["counts"] * bool(plan.free)
    said = f"The columns of the matrix are read as {listing(parts + final[len(kept) :])}"
    doubt = warning if _are_hardly_counts(plan) else notice
    return plan.noting(doubt(f"{said}; `occasions` and `covariates` change that."))


def _are_hardly_counts(plan: Plan) -> bool:
    """Rows that stand for several animals seldom repeat a history."""
    table, source = plan.table, plan.source
    if len(plan.free) != 1 or stated_counts(source) or source.covariates is not None:
        return False
    several = np.flatnonzero(cells.numbers(table.columns[plan.free[0]]) > 1)
    kinds = table.codes(*plan.roles["occasions"], *plan.roles.get("variables", ()))[several]
    return len(set(kinds)) < 0.8 * len(several)


def _holds_words(column: pa.Array) -> bool:
    return bool((cells.matches(column, r"^\pL") & ~cells.missing(column)).mean() > 0.5)


def stated_occasions(grid: Grid, source: DataSource) -> int | None:
    counts, covariates = stated_counts(source), source.covariates or []
    if source.occasions is None and counts is None and source.covariates is None:
        return None
    occasions = source.occasions or len(grid.columns) - (counts or 1) - len(covariates)
    if not 2 <= occasions <= len(grid.columns):
        message = f"the matrix has {len(grid.columns)} columns, too few for the stated occasions and groups."
        raise InputError(message, grid.file)
    if source.occasions or counts:
        return occasions
    return occasions + _is_occasion(list(grid.columns.values())[occasions])


def _is_occasion(column: pa.Array) -> bool:
    """A count is never 0, and an occasion is never all 1."""
    return _all(column, _PRESENCE) and not _all(column, "^1$")


def _guessed_occasions(grid: Grid) -> int:
    columns = list(grid.columns.values())
    words = next((place for place, column in enumerate(columns) if _holds_words(column)), len(columns))
    *others, last = columns[: max(words, 2)]
    if _is_occasion(last):
        return len(others) + 1
    if all(_all(column, _CODE) for column in (*others, last)) and not all(_all(c, _PRESENCE) for c in others):
        if cells.matches(last, "^0$").any():
            return len(others) + 1  # states
        if not _all(last, "^1$"):
            message = "the last column has no 0, so it may hold states or counts. State `occasions`."
            raise InputError(message, grid.file)
    return before_one_count(grid.renamed({name: name for name in list(grid.columns)[: len(others) + 1]}))


def before_one_count(grid: Grid) -> int:
    """The number of occasions, if the last column, and no other, is plainly a count."""
    *others, last = grid.columns.values()
    if len(others) < 2 or cells.matches(last, "^0$").any() or not _all(others[-1], _CODE):
        message = "it is not clear where the occasions end and the counts begin."
        raise InputError(f"{message} State `occasions` or `groups`.", grid.file)
    return len(others)


def comment_header(text: str) -> list[str]:
    """The words of an opening comment that names the first columns as secr does."""
    header = re.search(r"(?im)^#+[ \t]*(sess\w*[\s,;]+\w+[\s,;]+occ.*)", text[:10_000])
    return re.findall(r"[^\s,;]+", header[1]) if header else []


def is_capture_file(grid: Grid, has_header: bool) -> bool:
    """Sessions, animals, occasions from 1, and detectors."""
    if len(grid.columns) < (3 if has_header else 4):
        return False
    session, animal, occasion = list(grid.columns.values())[:3]
    if not _all(occasion, r"^-?[1-9]\d{0,2}$"):
        return False
    if has_header:
        return True
    like_codes = _all(animal, r"^-?\d$") and _all(session, _CODE) and not _holds_words(grid.columns["V4"])
    blocks = int(np.count_nonzero(np.diff(cells.codes(session)))) + 1
    few_sessions = min(blocks, 2 * len(session.unique())) <= len(grid.lines) / 2
    is_history = _all(session, "^[01.]{3,}$") or (
        _all(session, r"^\w+$") and cells.matches(session, r"^0\w\w").any()
    )
    return few_sessions and not like_codes and not is_history and len(animal.unique()) > 2


def capture_file_plan(grid: Grid, source: DataSource, header: list[str]) -> Plan:
    """The columns go by position, whatever a comment calls them."""
    if len(grid.columns) < 3:
        raise InputError(
            "a capture file needs columns for the session, the animal and the occasion.", grid.file
        )
    usual = [*_SECR_COLUMNS[:3], *(header[3:] or _SECR_COLUMNS[3:])]
    stated = source.covariates or []
    usual = (usual + list(grid.columns)[len(usual) :])[: max(len(grid.columns) - len(stated), 3)] + stated
    table = grid.renamed(dict(zip(grid.columns, numbered(usual), strict=False)))
    plan = long_plan(chosen_records(table, source.records), source)
    if plan is None:
        raise InputError("the columns `id` and `occasion` of a capture file cannot be variables.", grid.file)
    return plan
