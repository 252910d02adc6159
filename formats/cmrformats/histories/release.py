"""RELEASE files and MARK job files: .inp records under a `proc chmatrix` header."""

import re

from cmrcore.data.histories import Histories
from cmrformats.histories.count_columns import covariate_names, exact, group_labels
from cmrformats.histories.document import Document
from cmrformats.histories.inp import read, record_lines, wrapped
from cmrformats.histories.mark_syntax import inert

__all__ = ["chmatrix", "read", "recognises", "write"]


def recognises(document: Document) -> bool:
    return bool(re.search(r"(?im)(^|;)[ \t]*proc\s+chmatrix\b", document.head))


def write(histories: Histories) -> str:
    return f"proc title Capture histories;\n{chmatrix(histories)}proc stop;\n"


def chmatrix(histories: Histories, etype: str | None = None, mixtures: int = 0) -> str:
    """The header and records. With an `etype` they are MARK's, which add intervals, states and covariates."""
    labels, covariates = group_labels(histories), covariate_names(histories)
    occasions = histories.occasions // (2 if etype and histories.paired else 1)
    statements = [f"proc chmatrix occasions={occasions} groups={len(labels)}"]
    if etype:
        states = histories.symbols * (histories.data_type == "multistate")
        counts = {"strata": len(states), "mixtures": mixtures, "icovar": len(covariates)}
        options = [f"{key}={count}" for key, count in counts.items() if count]
        statements[0] = " ".join([statements[0], f"etype={etype}", *options, f"hist={histories.records}"])
        statements.append(f"time interval {' '.join(exact(histories.stated_intervals))}")
        statements += [f"strata={' '.join(states)}"] * bool(states)
    if covariates:
        statements.append(f"icovariates {' '.join(inert(name).replace(' ', '_') for name in covariates)}")
    statements += [f"glabel({number})={inert(label)}" for number, label in enumerate(labels, 1)]
    return "".join(wrapped(f"{statement};") for statement in statements) + record_lines(histories)
