"""Refusing a wrong kind of object at the door of the Python interface, where a name always means the same kind."""

import functools
import inspect
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ParamSpec, TypeVar

import numpy as np

from rtesi.core.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")


def is_instance(value: object, name: str) -> bool:
    """By the name of a class, whose module may be slow to import or lie above this one."""
    return any(kind.__name__ == name for kind in type(value).__mro__)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def are_numbers(value: Any, shape: tuple[int, ...] | None = None) -> bool:
    try:
        array = np.asarray(value)
        array = array.astype(float) if array.dtype == object else array
        return array.dtype.kind in "biuf" and shape in (None, array.shape)
    except (ValueError, TypeError):
        return False


def are_labels(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str) and all(isinstance(each, str) for each in value)


def _is_table(value: Any) -> bool:
    try:
        return isinstance(value, Iterator) or all(isinstance(name, str) for name in dict(value))
    except (ValueError, TypeError):
        return False


_KINDS: dict[str, tuple[Callable[[Any], bool], str]] = {
    name: (test, remedy)
    for names, test, remedy in (
        ("model", lambda value: is_instance(value, "SubjectModel"), "one from rtesi.prepare or rtesi.load_model"),
        ("forward", lambda value: _is_path(value) or is_instance(value, "Forward"), "an mne.Forward or its file"),
        ("noise_cov", lambda value: is_instance(value, "Covariance"), "an mne.Covariance, as from mne.read_cov"),
        ("evoked", lambda value: is_instance(value, "Evoked"), "an mne.Evoked"),
        ("path folder out profile like montage subject trans annot connectome", _is_path, "a name or a path"),
        ("unit method measure stream bed mqtt topic command", lambda value: isinstance(value, str), "text"),
        ("rate_hz start_s stop_s duration_s", lambda value: are_numbers(value, ()), "a number"),
        ("order count", lambda value: hasattr(value, "__index__") and are_numbers(value, ()), "a whole number"),
        ("band_hz", lambda value: are_numbers(value, (2,)), "two numbers, as (low, high)"),
        ("signals", are_numbers, "an array of numbers"),
        ("channels", are_labels, "a list of labels"),
        ("settings", _is_table, 'a dict, such as {"cleaning.mains_hz": 50}'),
        ("payload", lambda value: isinstance(value, bytes | bytearray | memoryview | str), "bytes"),
    )
    for name in names.split()
}


def checked(function: Callable[P, T]) -> Callable[P, T]:
    signature = inspect.signature(function)

    @functools.wraps(function)
    def with_checks(*positional: P.args, **named: P.kwargs) -> T:
        for name, value in signature.bind(*positional, **named).arguments.items():
            is_unset = value is None and signature.parameters[name].default is None
            if name in _KINDS and not is_unset and (value is None or not _KINDS[name][0](value)):
                raise InputError(f"{name} cannot be {type(value).__name__}. Give {_KINDS[name][1]}.")
        return function(*positional, **named)

    return with_checks
