"""Keeps compiled kernels on disk. A cache that cannot be read or written only costs time.

numba judges a cached kernel by the kernel's own file, yet compiles into it the constants and functions that
it takes from other files. Here an entry is named after all that goes into it, so a stale one is never found.
"""

# mypy: allow-subclassing-any

import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numpy as np
from numba.core import caching
from numba.core.runtime import rtsys

from insonify_daq import __version__
from insonify_reconstruct.compute import KERNEL_OPTIONS

_OWN_PACKAGES = ("insonify_reconstruct.", "insonify_sim.", "insonify_plugins.")


class _TemporaryLocator(caching._SourceFileBackedLocatorMixin, caching._CacheLocator):
    """The last resort, for a read-only install and an account without a home."""

    def __init__(self, function: FunctionType, file: str) -> None:
        self._py_file, self._lineno = file, function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return str(_private_folder() / self.get_suitable_cache_subpath(self._py_file))


def _private_folder() -> Path:
    """Cached kernels are code, so a folder that another user could write to is refused."""
    if sys.platform == "win32":  # where each user has a temporary folder of their own
        return Path(tempfile.gettempdir(), "insonify-kernels")
    folder = Path(tempfile.gettempdir(), f"insonify-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(f"{folder} is not private")
    return folder


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _TemporaryLocator)


class KernelCache(caching.FunctionCache):
    """Each signature has an index of its own, so processes that compile at once cannot mix theirs up."""

    _impl_class = _Storage
    _cache_file: Any

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._choose_entry(signature, context.codegen())
        try:
            if not str(self._py_func.__module__).startswith(_OWN_PACKAGES):
                return super().load_overload(signature, context)
            # numba would first import its whole compiler and every extension, since a kernel may call into
            # one. Ours import what they call, and start half a second sooner without that.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # A damaged entry raises whatever its decoding trips over.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._choose_entry(signature, compiled.codegen)
        with suppress(OSError):
            for file in Path(self._cache_path).glob(f"{self._impl.filename_base}.*.nb[ic]"):
                if not file.name.startswith(self._edition):
                    file.unlink(missing_ok=True)
        with suppress(OSError):
            super().save_overload(signature, compiled)

    def _choose_entry(self, signature: Any, codegen: Any) -> None:
        """numba holds its compiler's lock here. Only now is every name that the kernel uses defined."""
        tools = __version__, llvmlite.__version__, np.__version__, KERNEL_OPTIONS
        self._edition = f"{self._impl.filename_base}.{_digest(tools, *_parts(self._py_func, set()))}"
        name = self._edition + _digest(str(signature), codegen.magic_tuple())
        self._cache_file = caching.IndexDataCacheFile(self._cache_path, name, self._cache_file._source_stamp)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:10]  # short, for Windows's limit on paths


def _parts(value: Any, seen: set[int], names: tuple[str, ...] = ()) -> Iterator[object]:
    """What a value puts into compiled code, in terms that are the same in every process.

    `names` are those that the code uses, and so the only attributes that it can take from a module.
    """
    if isinstance(value, np.ndarray):
        yield str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | type | None):
        yield repr(value)
    elif isinstance(value, tuple):
        yield len(value)
        for item in value:
            yield from _parts(item, seen, names)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _parts(value.co_consts, seen)
    elif isinstance(value, ModuleType):
        yield from _module_parts(value, seen, names)
    elif id(value) not in seen:
        seen.add(id(value))
        if isinstance(function := getattr(value, "py_func", value), FunctionType):
            names = tuple(_names(function.__code__))
            used = [function.__globals__.get(name) for name in names]
            used += [cell.cell_contents for cell in function.__closure__ or ()]
            yield from _parts((function.__code__, function.__defaults__, *used), seen, names)
        elif isinstance(function := getattr(value, "_defn", None), FunctionType):
            # An intrinsic's file also defines the types and operators that go with it.
            yield _file_digest(function.__code__.co_filename)


def _module_parts(module: ModuleType, seen: set[int], names: tuple[str, ...]) -> Iterator[object]:
    """Its version, and the attributes that may be used. numba has its own code for Python's and NumPy's."""
    if module.__name__.partition(".")[0] in sys.stdlib_module_names or module is np:
        return
    yield str(vars(module).get("__version__"))
    for name in names:
        # One that is exported lazily must be loaded now, or the answer would depend on what ran before.
        if name in vars(module) or name in vars(module).get("__all__", ()):
            others = tuple(other for other in names if other != name)
            yield from _parts(getattr(module, name, None), seen, others)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _file_digest(name: str) -> bytes:
    with suppress(OSError):
        return hashlib.sha256(Path(name).read_bytes()).digest()
    return b""
