"""Importing NumPy and SciPy in less time, for a command that may be over in a second."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec

# SciPy touches every name in NumPy, which loads these, though it uses neither.
_UNUSED = ("f2py", "testing")


@contextmanager
def quick_imports() -> Iterator[None]:
    """What is imported inside lives for good, so the garbage collector need not walk it, now or later."""
    gc.disable()
    try:
        for name in _UNUSED:
            _load_on_first_use("numpy", name)
        yield
    finally:
        gc.freeze()
        gc.enable()


def _load_on_first_use(package: str, name: str) -> None:
    parent, full_name = import_module(package), f"{package}.{name}"
    if full_name not in sys.modules and (spec := find_spec(full_name)) and spec.loader:
        spec.loader = LazyLoader(spec.loader)
        sys.modules[full_name] = module = module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(parent, name, module)
