"""What a user's own tracker found."""

import math
from typing import Annotated, ClassVar, Literal

from rtesi.core.typed import doc
from rtesi.messages.base import Message


class Finding(Message, kw_only=True):
    """A result of a user's own tracker.

    Parameters
    ----------
    time_s : float
        Seconds from the first sample; usually ``view.time_s``.
    name : str
        What was found.
    values : mapping of str to float, optional
        Named numbers, NumPy's too. One that is not finite becomes None, as JSON has it.
    lsl_time, utc, type : optional
        Filled in by rtesi.

    Examples
    --------
    >>> rtesi.Finding(time_s=12.0, name="loud", values={"peak_uv": np.float32(250)}).values
    {'peak_uv': 250.0}
    """

    topic: ClassVar[str] = "finding"
    is_event: ClassVar[bool] = True

    type: Annotated[Literal["finding"], doc("Always this.")] = "finding"
    name: Annotated[str, doc("What was found.")]
    values: Annotated[dict[str, float | None], doc("Named numbers; null for one that was not finite.")] = {}

    def __post_init__(self) -> None:
        self.time_s, self.name = float(self.time_s), str(self.name)
        if not math.isfinite(self.time_s):
            raise ValueError(f"A finding's time_s must be finite, not {self.time_s}.")
        self.values = {
            str(name): float(value) if value is not None and math.isfinite(value) else None
            for name, value in self.values.items()
        }
