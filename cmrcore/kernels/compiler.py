"""The decorators that make kernels. numba is loaded only when the first of them is called."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from pkgutil import resolve_name
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# With numpy's error model infinities survive, and they tell the optimiser that a step went too far.
_USUAL = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", "fastmath": {"contract"}}
_INNER = _USUAL | {"forceinline": True, "_nrt": False}

# Each is called whenever a kernel has to be compiled, because the cache does not hold it.
compile_listeners: list[Callable[[], None]] = []


class Kernel:
    """A function that Python and other kernels can call. It must not call itself."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.function, self.options = function, options

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._entry(*arguments, **named)

    def __repr__(self) -> str:
        return f"{self.function.__module__}:{self.function.__qualname__}"

    def __reduce__(self) -> tuple[Any, ...]:
        """By name where there is one, so that a Dask worker finds the code in its own cache."""
        local = "<locals>" in repr(self)
        return (Kernel, (self.function, self.options)) if local else (resolve_name, (repr(self),))

    @cached_property
    def _entry(self) -> Callable[..., Any]:
        from cmrcore.kernels.machine_code import entry_point

        return entry_point(self.function, self.options, _announce)

    @cached_property
    def _numba_type_(self) -> Any:
        """What numba asks of an object that it meets in another kernel."""
        from cmrcore.kernels.machine_code import subroutine

        return subroutine(self.function, self.options)


class Instructions:
    """A function that writes machine instructions for kernels to call: numba's `intrinsic`, loaded late."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> None:
        raise TypeError("only a kernel can call this")

    @cached_property
    def _numba_type_(self) -> Any:
        from cmrcore.kernels.machine_code import instructions

        return instructions(self.function)


def _announce() -> None:
    for listener in compile_listeners:
        listener()


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and keep the machine code on disk."""
    return cast(Function, Kernel(function, _USUAL))


def inlined(function: Function) -> Function:
    """A part of a kernel's inner loop. It cannot allocate, and so it counts no references to arrays."""
    return cast(Function, Kernel(function, _INNER))


def summing(function: Function) -> Function:
    """As `inlined`, and free to reorder a sum so that it vectorises. The order is the same in every run."""
    return cast(Function, Kernel(function, _INNER | {"fastmath": {"contract", "reassoc"}}))
