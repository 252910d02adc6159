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


def chmatrix(histories: Histories, etype: str | None = None) -> str:
    """The header and records. With an `etype` they are MARK's, which add intervals and covariates."""
    labels, covariates = group_labels(histories), covariate_names(histories)
    statements = [f"proc chmatrix occasions={histories.occasions} groups={len(labels)}"]
    if etype:
        statements[0] += f" etype={etype}" + f" icovar={len(covariates)}" * bool(covariates)
        statements[0] += f" hist={histories.records}"
        statements.append(f"time interval {' '.join(exact(histories.intervals))}")
    if covariates:
        statements.append(f"icovariates {' '.join(inert(name).replace(' ', '_') for name in covariates)}")
    statements += [f"glabel({number})={inert(label)}" for number, label in enumerate(labels, 1)]
    return "".join(wrapped(f"{statement};") for statement in statements) + record_lines(histories)
