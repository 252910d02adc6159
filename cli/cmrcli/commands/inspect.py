"""`cmr inspect`."""

from typing import TYPE_CHECKING

import click

from cmrcli import options, terminal

if TYPE_CHECKING:
    import pandas as pd

    from cmrcore.data.histories import Histories
    from cmrcore.data.results import Results
    from cmrformats.analysis_file import Input

_MOST_ROWS = 200
_MOST_GROUPS = 12
_MOST_OCCASIONS = 50


@click.command()
@options.input_argument
@options.output_options
def command(given: "Input", output: options.Output) -> None:
    """Show what was read: groups, occasions and the m-array."""
    from cmrcore.analyses.inspection import inspection_tables
    from cmrcore.data.results import Results
    from cmrformats.file_fitting import grouped_histories
    from cmrformats.histories import format_of
    from cmrformats.yaml_file import yaml_text

    histories = grouped_histories(given)

    def summary(results: "Results") -> None:
        terminal.print_text(_description(histories, format_of(given.source)))
        if given.as_read.plan:
            block = yaml_text({"data": given.data_block()})
            terminal.print_text(f"In an analysis file, this reads the table in the same way:\n\n{block}")
        _print_counts(results.groups, "Groups")
        if "fates" in results.tables:
            _print_counts(results.tables["fates"], "Fates")
            terminal.print_text(_FATES_LEGEND[histories.data_type])
            return
        _print_counts(results.occasions, "Occasions")
        terminal.print_text(_LEGEND)
        if "moves" in results.tables:
            _print_counts(results.tables["moves"], "Recaptures, by the state last seen and next seen")
        _print_m_arrays(results.marray, histories)

    results = Results(inspection_tables(histories), "inspect", notes=list(histories.notes))
    output.deliver(given.signed(results, given.files), summary)


_LEGEND = (
    "n caught, m of them marked and u unmarked; R released, r of them caught again; "
    "z missed, but caught before and after.\n"
)
_FATES_LEGEND = {
    "live-dead": "new are first released, alive seen alive, and dead found dead in the next interval.",
    "nest": "new are first found, alive known to be active, and dead last active that day before they fail.",
}


def _description(histories: "Histories", format_name: str) -> str:
    from cmrcore.data.encounters import DESCRIPTIONS, unfolded
    from cmrcore.data.histories import format_number
    from cmrcore.support.messages import listing

    histories = unfolded(histories)
    intervals, variables = histories.stated_intervals, histories.variables
    span = f"from {format_number(histories.begin_time)} to {histories.begin_time + intervals.sum():.12g}"
    covariates = [_variable(variables[name]) for name in variables if name not in histories.groups]
    facts = {
        "Format": format_name,
        "Data type": DESCRIPTIONS[histories.data_type]
        + f" (etype={histories.etype})" * bool(histories.etype),
        **({"States": listing(histories.symbols, 64)} if histories.data_type == "multistate" else {}),
        "Animals": format_number(histories.counts[histories.first >= 0].sum())
        + " with ids" * (histories.ids is not None),
        "Occasions": f"{len(intervals)} pairs of codes, {span}"
        if histories.paired
        else f"{histories.occasions}, {span}",
        "Intervals": listing((f"{interval:.6g}" for interval in intervals), _MOST_OCCASIONS),
        "Grouped by": listing(histories.groups) or "nothing",
        "Covariates": f"\n{'':12}".join(covariates[:_MOST_ROWS]) or "none",
    }
    return "".join(f"{name:12}{fact}\n" for name, fact in facts.items())


def _variable(values: "pd.Series") -> str:
    from cmrcore.support.messages import listing

    if values.isna().all():
        return f"{values.name}: all missing"
    numeric = values.dtype.kind == "f"
    span = f"{values.min():.6g} to {values.max():.6g}" if numeric else listing(values.cat.categories)
    return f"{values.name}: {span}" + (f"; {missing} missing" if (missing := values.isna().sum()) else "")


def _print_counts(table: "pd.DataFrame", title: str) -> None:
    counts = table.select_dtypes("float").drop(columns="time", errors="ignore")
    unused = [name for name in ("injections", "never_seen") if name in counts and not counts[name].any()]
    whole = (counts.fillna(0) % 1 == 0).all(axis=None)
    terminal.print_table(
        table.drop(columns=unused), title, dict.fromkeys(counts.columns, 0 if whole else 2), _MOST_ROWS
    )


def _print_m_arrays(marray: "pd.DataFrame", histories: "Histories") -> None:
    import numpy as np
    import pandas as pd

    from cmrcore.data.histories import format_number
    from cmrcore.data.sessions import Sessions

    occasions = histories.occasions
    if occasions > _MOST_OCCASIONS or len(histories.group_table) > _MOST_GROUPS:
        terminal.print_text("The m-arrays are too large to show; -o DIR writes them.")
        return
    upper = np.triu_indices(occasions - 1, m=occasions)
    times, within = [*map(format_number, histories.times)], Sessions.joined_by_zeros(histories).within
    if within.any():
        times = [f"{time} ({place + 1})" for time, place in zip(times, within, strict=True)]
    names = [*times[1:], "never"]
    for start in range(0, len(marray), len(upper[0])):
        cells = marray.iloc[start : start + len(upper[0])]
        square = np.full((occasions - 1, occasions), np.nan)
        square[upper] = cells["animals"]
        releases = cells.loc[cells["recaptured"].isna(), ["time", "released"]].reset_index(drop=True)
        releases = releases.assign(time=times[:-1]) if within.any() else releases
        title = f"M-array of group {cells['group'].iloc[0]}: releases by time of next capture"
        _print_counts(pd.concat([releases, pd.DataFrame(square, columns=names)], axis=1), title)
