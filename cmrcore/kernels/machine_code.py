"""All that knows numba's insides: how a kernel is compiled, and how it is saved and loaded."""

import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core import caching, codegen, compiler, serialize
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import intrinsic

from cmrcore.kernels.fingerprint import fingerprint
from cmrcore.support import disk_cache


def entry_point(
    function: Callable[..., Any], options: dict[str, Any], on_miss: Callable[[], None]
) -> Callable[..., Any]:
    """The kernel as Python calls it."""
    dispatcher: Any = numba.njit(**options, pipeline_class=_Compiler)(function)
    dispatcher._cache = _Cache(function, on_miss)
    return dispatcher  # type: ignore[no-any-return]


def subroutine(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """numba's type for the kernel as other kernels call it.

    numba would give it a wrapper for Python and machine code of its own, again for each constant that it is
    called with. None of that would ever run, and a first run would wait for it all.
    """
    translated, parameters = (
        cache(lambda types: _translate(function, options, types)),
        inspect.signature(function),
    )

    def typed(_context: Any, *types: Any, **named: Any) -> tuple[Any, Callable[..., Any]]:
        given = parameters.bind(*types, **named)
        given.apply_defaults()
        arguments = tuple(map(_argument_type, given.args))
        result = translated(tuple(map(_unnested, arguments)))

        def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([result.library])
            return context.call_internal(builder, result.fndesc, result.signature, values)

        return result.signature.replace(args=arguments), call

    context = inspect.Parameter("_context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    typed.__signature__ = inspect.Signature([context, *parameters.parameters.values()])  # type: ignore[attr-defined]
    typed.__name__ = function.__name__
    return instructions(typed)


def instructions(typed: Callable[..., Any]) -> Any:
    """numba's type for a function that gives a signature and writes the code for it."""
    registered = intrinsic(typed)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(registered)


def _argument_type(given: Any) -> Any:
    return numba.types.unliteral(given) if isinstance(given, numba.types.Type) else numba.typeof(given)


def _unnested(kind: Any) -> Any:
    """An array within a record is passed as any other is, and so can share its code."""
    nested = isinstance(kind, numba.types.NestedArray)
    return numba.types.Array(kind.dtype, kind.ndim, kind.layout) if nested else kind


def _translate(function: Callable[..., Any], options: dict[str, Any], types: tuple[Any, ...]) -> Any:
    flags: Any = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, options | {"nopython": True, "no_cpython_wrapper": True})
    flags.no_compile = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = _LinkedOnly(cpu_target.target_context.codegen(), function.__qualname__)
    return compiler.compile_extra(*contexts, function, types, None, flags, {}, library=library)


class _Library(codegen.JITCodeLibrary):
    """Is optimised as a whole, without a first pass over each function."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout


class _Compiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class _LinkedOnly(_Library):
    """Becomes machine code only inside its callers. It is still optimised alone, so as to vectorise."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Cache(caching.NullCache):
    """numba's own cache misses changes to callees, has paths too long for Windows, and fails if damaged."""

    def __init__(self, function: Callable[..., Any], on_miss: Callable[[], None]) -> None:
        self.function, self.on_miss = function, on_miss

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if saved := disk_cache.load(self._key(sig)):
            # Loading needs only the allocator. `refresh`, which imports all that numba can compile, is slow.
            rtsys.initialize(target_context)
            with suppress(Exception):
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(saved))
        self.on_miss()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            if not cres.library.has_dynamic_globals:  # addresses that hold only in this process
                # Callees' environments hold Python objects, which no kernel has. Loading even an empty one
                # would import its part of numba.
                *parts, environments = cres._reduce()
                parts.append(tuple(environment for environment in environments if environment.consts))
                disk_cache.save(self._key(sig), serialize.dumps(parts))

    def _key(self, signature: Any) -> str:
        fields = [getattr(argument, "fields", None) and list(argument.fields) for argument in signature]
        machine = cpu_target.target_context.codegen().magic_tuple()
        settings = numba.config.BOUNDSCHECK, int(numba.config.OPT)
        versions = sys.version, numba.__version__, np.__version__
        return repr((fingerprint(self.function), str(signature), fields, machine, settings, versions))
