"""The one way in which this package compiles a function, and keeps its machine code on disk.

numba's own cache looks only at the file that defines a function. After an upgrade that changes
a callee or a constant in another file, it would go on running the old code. Here each cache file
is named after a `fingerprint` of all that went into it, so other code is never even opened.
"""

import contextlib
import glob
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from allee.models.numerics.fingerprint import fingerprint, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function with numba on first use, and keep the machine code on disk if possible.

    The GIL is released, division by zero gives inf or NaN as in NumPy, and indices are not
    checked: callers validate first. The code is compiled afresh when the function's file
    changes, or that of any kernel that it calls, or the value of any constant that they read.
    If no cache folder is writable, it is compiled once in each process.

    Parameters
    ----------
    function
        A function that numba can compile in nopython mode. If it calls a function that is given
        to ``numba.extending.overload``, keep the implementation in that function's file.

    Returns
    -------
    callable
        The compiled function, which Python and other kernels can call.

    Examples
    --------
    >>> @kernel
    ... def double(x):
    ...     return 2 * x
    >>> double(4)
    8
    """
    return _compiled(function)


def inlined(function: Function) -> Function:
    """A `kernel` that is copied into the `hot_loop` that calls it, and so may create no array."""
    return _compiled(function, inline="always")


def hot_loop(function: Function) -> Function:
    """A `kernel` that creates no array, nor calls one that does, and so counts no references.

    Counting them costs more than the work of a small part that takes several arrays.
    """
    return _compiled(function, _nrt=False)


def _compiled(function: Function, **options: Any) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # numba has no public way to key its cache. If its internals are not as expected, or it finds
    # no folder to write to, the kernel goes uncached, which is slower but never wrong.
    with contextlib.suppress(Exception):
        if hasattr(compiled._cache, "load_overload"):
            compiled._cache = _FingerprintCache(function)
    return cast(Function, compiled)


class _FingerprintCache:
    """numba's cache of one function, in files whose names carry the function's fingerprint."""

    def __init__(self, function: Any) -> None:
        from numba.core import caching

        self._function = function
        self._cache = caching.FunctionCache(function)
        self._file_class = type(self._cache._cache_file)
        self._stem = self._cache._impl.filename_base
        source_digest(function)  # now, in case the package is upgraded while this process runs

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def _select_files(self) -> str:
        """Point the cache at the files for the present sources, and return their stem.

        This waits for the first call, since a kernel may use names defined further down.
        """
        stamp = hashlib.sha256((fingerprint(self._function) + _OWN_SOURCES).encode()).hexdigest()
        stem = f"{self._stem}-{stamp[:16]}"
        self._cache._cache_file = self._file_class(
            cache_path=self._cache.cache_path, filename_base=stem, source_stamp=stamp
        )
        return stem

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The stored code for these argument types, or None to have numba compile it."""
        try:
            self._select_files()
            return self._cache.load_overload(signature, context)
        except Exception:
            # A damaged index would also stop the new code from being stored.
            with contextlib.suppress(Exception):
                self._cache.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store newly compiled code if possible, and remove the code that it supersedes."""
        with contextlib.suppress(Exception):
            stem = self._select_files()
            self._cache.save_overload(signature, result)
            if self._function.__closure__ is None:  # closures share a name, and all are current
                for path in Path(self._cache.cache_path).glob(f"{glob.escape(self._stem)}-*.nb?"):
                    if not path.name.startswith(stem):
                        path.unlink()


_OWN_SOURCES = source_digest(cast(Any, kernel)) + source_digest(cast(Any, fingerprint))
