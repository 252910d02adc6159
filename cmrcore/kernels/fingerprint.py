"""A hash of everything of ours that goes into a kernel's machine code."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from cmrcore.kernels.compiler import Kernel

_CONSTANTS = (int, float, str, tuple, np.generic, np.dtype, np.ndarray)
_COMPILER = ("cmrcore.kernels.compiler", "cmrcore.kernels.machine_code")


def fingerprint(function: Callable[..., Any]) -> str:
    """Its module, the kernels' modules that this imports, their constants, and what it closes over."""
    modules = _reached(function.__module__, set(_COMPILER))
    closed = [_described(cell.cell_contents) for cell in function.__closure__ or ()]
    place = function.__module__, function.__qualname__, function.__code__.co_firstlineno
    return _hash(repr((place, closed, [_module_hash(name) for name in sorted(modules)])).encode())


def _reached(name: str, found: set[str]) -> set[str]:
    found.add(name)
    for other in _imported(name):
        if other not in found:
            _reached(other, found)
    return found


def _imported(name: str) -> Iterator[str]:
    for value in _globals(name).values():
        if isinstance(value, Kernel):
            yield value.function.__module__
        elif isinstance(value, ModuleType) and value.__name__.startswith("cmrcore."):
            yield value.__name__
        elif isinstance(value, type) and issubclass(value, tuple):
            yield value.__module__


def _globals(name: str) -> dict[str, Any]:
    return {key: value for key, value in vars(sys.modules[name]).items() if not key.startswith("__")}


@cache
def _module_hash(name: str) -> str:
    """numba freezes constants into the code, and they may come from a module that has no kernels."""
    values = _globals(name)
    constants = {key: _described(value) for key, value in values.items() if isinstance(value, _CONSTANTS)}
    return _hash(Path(sys.modules[name].__file__ or "").read_bytes() + repr(constants).encode())


def _described(value: Any) -> str:
    if isinstance(value, Kernel):
        return fingerprint(value.function)
    return repr((value.dtype, value.tolist()) if isinstance(value, np.ndarray) else value)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
