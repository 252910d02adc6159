"""The Python side of the R package. It is not public API.

reticulate changes NA, vectors of length one and data frames as it converts them, so only JSON text crosses.
"""

import ctypes
import json
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from cmrcore.support.messages import InputError

# Raise this, and `protocol` in rbridge/R/python.R, when either side could no longer understand the other.
PROTOCOL = 1


def call(message: bytearray) -> str:
    """The reply holds `value` and `notes`, or `error`, or `interrupted`. Nothing is raised."""
    try:
        with _own_interrupts():
            return _reply(message)
    except KeyboardInterrupt:
        return json.dumps({"interrupted": True})
    except InputError as error:
        return _error(str(error), input=True)
    except OSError as error:
        return _error(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _error("out of memory. Try fewer `jobs`, or a smaller model.")
    except Exception as error:
        return _error(f"{type(error).__name__}: {error}", traceback=traceback.format_exc())


def _reply(message: bytearray) -> str:
    from cmrcli.bridge import commands, values

    value, notes = commands.run(**json.loads(message, object_hook=values.decoded))
    return json.dumps({"value": value, "notes": notes}, default=values.encoded, allow_nan=False)


@contextmanager
def _own_interrupts() -> Iterator[None]:
    """reticulate lets R and Python race for Ctrl-C. If R wins, a fit's threads are never stopped."""
    if sys.platform == "win32":  # there R's interrupts are not signals
        yield
        return
    # reticulate has a handler in C as well, which the signal module replaces and cannot put back.
    get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    put = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))
    in_c, in_python = get(signal.SIGINT), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, in_python or signal.SIG_DFL)
        put(signal.SIGINT, in_c)


def _error(message: str, **details: object) -> str:
    return json.dumps({"error": {"message": message, **details}})
