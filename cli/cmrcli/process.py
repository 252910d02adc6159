"""What `cmr` changes in a process of its own, chiefly to start sooner. A library must leave these alone."""

import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader

_ENVIRONMENT = {
    # Threads come from --jobs alone. BLAS would start one per core as it loads.
    "OPENBLAS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    # pydantic would read the records of every installed package.
    "PYDANTIC_DISABLE_PLUGINS": "1",
}
# scipy imports every part of numpy, and numba PyYAML, though a fit uses none of these.
_SELDOM_USED = {"numpy.f2py", "numpy.testing", "numpy.polynomial", "numpy.fft", "yaml"}
# More than the imports make, so that they are not searched for garbage as they load.
_OBJECTS_BETWEEN_COLLECTIONS = 800_000


class _Postponing:
    """Finds the modules that are seldom used, and leaves each to be run when it is first looked into."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _SELDOM_USED else None
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
        return spec


@contextmanager
def own_process() -> Iterator[None]:
    for variable, value in _ENVIRONMENT.items():
        os.environ.setdefault(variable, value)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    sys.meta_path.insert(0, _Postponing)
    try:
        yield
    finally:
        sys.meta_path.remove(_Postponing)
        gc.freeze()  # nor searched at exit
