"""Histories from a table with `ch`, optionally `freq`, `id` and `injected`, and variables."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cmrcore.data.encounters import TELLING_HISTORIES, as_stated, with_guessed_type
from cmrcore.data.histories import (
    PRESENCE,
    VISITS,
    DataType,
    Histories,
    format_number,
    sorted_levels,
)
from cmrcore.data.nests import Visits, with_visits
from cmrcore.data.symbols import RESTORE_ZEROS, Refusal, parse_histories
from cmrcore.support.arrays import Array, Flags, Floats, Integers
from cmrcore.support.messages import InputError, Note, listing, warning

SPECIAL_COLUMNS = ("ch", "freq", "id", "injected")
LARGEST_COUNT = 1e12


def variable_name(column: str) -> str:
    """A column that was not taken for the history, count or id must not get that role by its name."""
    return f"data_{column}" if column.lower() in ("ch", "freq", "id") else column


def histories_from_frame(
    frame: pd.DataFrame,
    occasions: int | None = None,
    encounters: DataType | None = None,
    source: str | None = None,
    lines: Integers | None = None,
) -> Histories:
    """`occasions` restores dropped leading zeros. `lines` says where each row stands in `source`."""

    def refusal(row: int, message: str) -> InputError:
        if lines is None:
            return InputError(f"row {row + 1}: {message}", source or "the data")
        return InputError(message, source, int(lines[row]))

    frame = _with_plain_names(frame, source or "the data")
    visits = None
    if "ch" in frame:
        written = _written_histories(frame["ch"], occasions, refusal)
        codes, symbols = parse_histories(written, refusal, occasions)
    else:
        visits = Visits(*(_numbers(frame[name], refusal) for name in VISITS))
        frame, codes, symbols = frame.drop(columns=list(VISITS)), np.zeros((len(frame), 2), np.int8), PRESENCE
    signed = _counts(frame["freq"], refusal) if "freq" in frame else np.ones(len(frame))
    variables = {name: as_variable(frame[name]) for name in frame.columns if name not in SPECIAL_COLUMNS}
    histories = Histories(
        codes=codes,
        counts=np.abs(signed),
        lost=np.signbit(signed),
        injected=_injected(frame["injected"], refusal) if "injected" in frame else np.zeros(len(frame), bool),
        variables=pd.DataFrame(variables, index=pd.RangeIndex(len(frame)), copy=False),
        intervals=np.ones(codes.shape[1] - 1),
        ids=as_labels(frame["id"]) if "id" in frame else None,
        source=source,
        lines=lines,
        symbols=symbols,
        logicals=tuple(name for name in variables if pd.api.types.infer_dtype(frame[name]) == "boolean"),
        notes=(
            *_alike_levels(variables),
            *numbers_as_text(frame),
            *_doubtful_counts(frame, variables, signed),
        ),
    )
    histories = with_visits(histories, visits, occasions) if visits else with_guessed_type(histories)
    return as_stated(histories, encounters)


def visit_columns(names: Iterable[str]) -> list[str]:
    """The column that holds each of a nest's `VISITS`, whatever its letter case and spaces, or else ''."""
    plain = {re.sub(r"[\W_]", "", name).casefold(): name for name in names}
    return [plain.get(name.casefold(), "") for name in VISITS]


def _with_plain_names(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    names = [str(name).strip() for name in frame.columns]
    names = [
        name.lower() if name.lower() in SPECIAL_COLUMNS and name.lower() not in names else name
        for name in names
    ]
    if "ch" not in names and all(visit_columns(names)):
        spelt = dict(zip(visit_columns(names), VISITS, strict=True))
        names = [spelt.get(name, name) for name in names]
    elif "ch" not in names:
        raise InputError(f"there is no column `ch` of histories; the columns are {listing(names)}.", source)
    if repeated := [name for name, again in zip(names, pd.Index(names).duplicated(), strict=True) if again]:
        raise InputError(f"two columns are called '{repeated[0]}'. Rename one.", source)
    if frame.empty:
        raise InputError("the table has no rows of histories.", source)
    return frame.set_axis(names, axis=1)


def _written_histories(column: pd.Series, occasions: int | None, refusal: Refusal) -> pa.Array:
    numeric = pd.api.types.infer_dtype(column) in ("integer", "floating")
    if numeric and occasions is None:
        raise refusal(0, f"the histories are numbers, so any leading zeros are lost. {RESTORE_ZEROS}")
    written = pd.Series(as_labels(column) if numeric else column, dtype="string[pyarrow]")
    texts = pc.utf8_trim_whitespace(pa.table({"ch": written})["ch"].combine_chunks()).fill_null("")
    if pc.all(pc.match_substring_regex(texts, r"^1[01]*\.0$|^0\.0$")).as_py():
        raise refusal(0, f"the history '{texts[0]}' was saved as a number. Store the histories as text.")
    if re.fullmatch(r"[\w.](\s+[\w.])+", texts[0].as_py()):
        return pc.replace_substring_regex(texts, r"\s+", "")
    return texts


def _numbers(column: pd.Series, refusal: Refusal) -> Floats:
    numbers = pd.to_numeric(
        column if column.dtype.kind in "fiub" else column.astype("string"), errors="coerce"
    )
    for row in np.flatnonzero(numbers.isna() & column.notna())[:1]:
        raise refusal(row, f"`{column.name}` is '{column.iloc[row]}'. Give days and fates as numbers.")
    return numbers.to_numpy(np.float64, na_value=np.nan)


def _counts(column: pd.Series, refusal: Refusal) -> Floats:
    numbers = (
        column if column.dtype.kind in "fiu" else pd.to_numeric(column.astype("string"), errors="coerce")
    )
    counts = numbers.to_numpy(np.float64, na_value=np.nan)
    for row in np.flatnonzero(~(np.abs(counts) <= LARGEST_COUNT))[:1]:
        value = "missing" if pd.isna(column.iloc[row]) else f"'{column.iloc[row]}'"
        raise refusal(row, f"`freq` is {value}. Give the number of animals, negative if not released.")
    return counts


def _injected(column: pd.Series, refusal: Refusal) -> Flags:
    for row in np.flatnonzero(~column.astype(object).isin([0, 1]))[:1]:
        message = f"`injected` is '{column.iloc[row]}'. It marks animals added to the population"
        raise refusal(row, f"{message}: use TRUE or FALSE, or rename the column.")
    return column.to_numpy(bool)


def _label(value: object) -> str:
    return format_number(value) if isinstance(value, float) else str(value).strip()


def as_labels(column: pd.Series) -> Array:
    if column.dtype.kind == "f":
        column = column.map(format_number, na_action="ignore")
    return column.astype("string").str.strip().to_numpy(object, na_value="")


def factor(codes: Array, labels: list[str], keep_order: bool = False) -> pd.Categorical:
    """A factor from positions in `labels`, which may repeat. An empty label, or -1, is a missing value."""
    named = [label for label in labels if label]
    levels: pd.Index = pd.Index(list(dict.fromkeys(named)) if keep_order else sorted_levels(named), dtype=str)
    positions = levels.get_indexer(pd.Index([*labels, ""], dtype=str))
    return pd.Categorical.from_codes(positions[codes], levels)


def as_variable(column: pd.Series) -> Floats | pd.Categorical:
    """Numbers, truth values and days as float64; anything else as a factor, in a categorical's own order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return factor(column.cat.codes.to_numpy(), list(map(_label, column.cat.categories)), keep_order=True)
    kind = pd.api.types.infer_dtype(column)
    if kind.startswith(("date", "timedelta")):
        return _days(column, "delta" in kind)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"):
        values = column.to_numpy(np.float64, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan)
    codes, labels = pd.factorize(column.astype("string"))
    return factor(codes, list(map(_label, labels)))


def _days(column: pd.Series, durations: bool) -> Floats:
    """Dates count from 1970. They go one by one, as a column of nanoseconds cannot hold the year 9999."""
    codes, distinct = pd.factorize(column)
    seconds = [
        pd.Timedelta(value).total_seconds() if durations else pd.Timestamp(value).timestamp()
        for value in distinct
    ]
    return np.asarray(np.append(seconds, np.nan)[codes] / 86_400)


def as_variables(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index is a column too."""
    if named := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(named)
    return pd.DataFrame({name: as_variable(column) for name, column in frame.items()})


def numbers_as_text(frame: pd.DataFrame) -> Iterable[Note]:
    """Columns that become factors although they seem to hold measurements."""
    for name, column in frame.items():
        if name in SPECIAL_COLUMNS or column.dtype.kind != "O" or column.dtype == "category":
            continue
        if pd.api.types.infer_dtype(column) in ("string", "mixed", "mixed-integer"):
            texts = column.dropna().astype(str).drop_duplicates()
            whole, number = (texts.str.fullmatch(pattern) for pattern in (r"\d+", r"-?\d*\.?\d+"))
            if number.mean() > 0.5 and not whole.all():
                odd = texts[~(whole if number.all() else number)].iloc[0]
                yield warning(f"'{name}' holds text such as '{odd}', so it is a factor and not a number.")


def _alike_levels(variables: dict[str, Floats | pd.Categorical]) -> Iterable[Note]:
    for name, values in variables.items():
        if isinstance(values, pd.Categorical) and not re.search(r"(?i)comment|remark|^notes?$", name):
            yield from spelt_alike(values.categories, f"'{name}'")


def spelt_alike(levels: Iterable[str], owner: str) -> Iterable[Note]:
    labels = pd.Series(list(levels), dtype=str)
    if len(twins := labels[labels.str.casefold().str.rstrip(".").duplicated(keep=False)]):
        yield warning(f"The levels {listing(twins)} of {owner} are spelt alike, but are kept apart.")


def _doubtful_counts(
    frame: pd.DataFrame, variables: dict[str, Floats | pd.Categorical], counts: Floats
) -> Iterable[Note]:
    if "freq" not in frame:
        yield from _unnamed_counts(frame, variables)
    elif (
        len(counts) > 2
        and 25 < counts.min() > counts.max() / 1.25
        and (  # in MHz or in kHz
            (counts % 1 > 0).mean() > 0.8 or counts.min() > 25_000
        )
    ):
        said = f"`freq` is taken as a number of animals, such as {format_number(counts[0])}"
        yield warning(f"{said}. If it is a radio frequency, rename the column.")


def _unnamed_counts(frame: pd.DataFrame, variables: dict[str, Floats | pd.Categorical]) -> Iterable[Note]:
    """Animals share histories, so rows that never do are likely to be sums."""
    numbers = {name: values for name, values in variables.items() if isinstance(values, np.ndarray)}
    names = [name for name in numbers if re.fullmatch(r"(?i)n|num(ber)?|counts?|freq.*|animals", name)]
    if not names and "ch" in frame and "id" not in frame and TELLING_HISTORIES <= len(frame) <= 10_000:
        whole = [name for name, values in numbers.items() if (values % 1 == 0).all() and values.max() > 1]
        labels = {name: values for name, values in variables.items() if name not in numbers}
        has_ids = any(len(pd.unique(values)) == len(frame) for values in labels.values())
        if whole and not has_ids and not pd.DataFrame(labels | {"ch": frame["ch"].array}).duplicated().any():
            names = whole
    if names:
        which = " or ".join(f"'{name}'" for name in names[:4])
        yield warning(f"Each row is taken as one animal. If {which} counts animals, call it `freq`.")


def given_histories(
    data: object, occasions: int | None = None, encounters: DataType | None = None
) -> Histories:
    """The first argument of a public function."""
    if isinstance(data, pd.DataFrame):
        return histories_from_frame(data, occasions, encounters)
    if not isinstance(data, Histories):
        raise InputError("give histories or a data frame. To read a file, use cmrformats.read_histories.")
    return data
