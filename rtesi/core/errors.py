"""The one error that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The user's input is at fault. The message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     rtesi.load_model("missing.rtesi")
    ... except rtesi.InputError as error:
    ...     remedy = str(error)
    """


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence naming the choices nearest to a misspelt word, or all of them if none is near."""
    known = list(choices)
    near = get_close_matches(word, known, n=4, cutoff=0.6)
    return f"Did you mean {' or '.join(near)}?" if near else f"Choose from {', '.join(known)}."
