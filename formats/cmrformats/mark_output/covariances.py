"""The covariance file (.vcv): Fortran's unformatted records, each starting with a label of 8 characters."""

import struct
from collections.abc import Iterator

import numpy as np

from cmrcore.running.matrix_results import Block, MatrixResults
from cmrformats.histories.count_columns import group_labels
from cmrformats.mark_output.derived import derived_blocks

# RMark cannot read a file without betas, which is what a model with everything fixed would have.
_ZERO = np.zeros(1)
_NO_BETA = Block([""], _ZERO, _ZERO, _ZERO, _ZERO, np.array(["dropped"]), _ZERO[:, None])


def covariance_file(results: MatrixResults) -> bytes:
    derived = [block for _, block in derived_blocks(results)]
    beta = results.beta if len(results.beta.estimate) else _NO_BETA
    sizes = [len(block.estimate) for block in (beta, results.real)]
    longest = max((len(block.estimate) for block in derived), default=0)
    records = [_record("BINARY", struct.pack("<4i", *sizes, len(group_labels(results.histories)), longest))]
    records += [*_records("BETA", beta), *_records("REAL", results.real)]
    for number, block in enumerate(derived, start=1):
        records.append(
            _record(f"DERIVED{number if number > 1 else ''}", struct.pack("<i", len(block.estimate)))
        )
        records += _records("DERV", block)
    return b"".join(records)


def _records(kind: str, block: Block) -> Iterator[bytes]:
    for name, values in {"PAR": block.estimate, "SE": block.se, "LCI": block.lcl, "UCI": block.ucl}.items():
        yield _record(f"{kind} {name}", values.astype("<f8").tobytes())
    for number, row in enumerate(block.covariance, start=1):
        yield _record(f"ROW{number:5}", row.astype("<f8").tobytes())


def _record(label: str, content: bytes) -> bytes:
    length = struct.pack("<i", 8 + len(content))
    return length + f"{label:8.8}".encode() + content + length
