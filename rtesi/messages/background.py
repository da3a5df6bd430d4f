"""A background that is suppressed or attenuated, in the terms of the ACNS (Hirsch et al. 2021)."""

from typing import Annotated, ClassVar, Literal

import msgspec

from rtesi.core.typed import doc
from rtesi.messages.base import Message, Side

BackgroundKind = Literal["suppression", "burst_suppression", "discontinuous", "attenuation"]
BackgroundEventType = Literal["background_start", "background_end"]
ALARMING_BACKGROUNDS: tuple[BackgroundKind, ...] = ("suppression", "burst_suppression")

_Id = Annotated[str, doc("The same in its start, its end and the summary.")]
_Kind = Annotated[BackgroundKind, doc("10–49% of the time is flat if `discontinuous`, 50–99% in `burst_suppression`.")]
_Side = Annotated[Side, doc("`bilateral` unless it is one-sided.")]
_Start = Annotated[float, doc("When it began.")]
_Stop = Annotated[float, doc("When it was last seen.")]


class BackgroundEvent(Message, kw_only=True):
    """The start or the end of an abnormal background. One ends before the next starts."""

    topic: ClassVar[str] = "abnormal_background"
    is_event: ClassVar[bool] = True

    type: Annotated[BackgroundEventType, doc("Which kind of event this is.")]
    id: _Id
    kind: _Kind
    side: _Side
    start_s: _Start
    stop_s: _Stop


class AbnormalBackground(msgspec.Struct, kw_only=True):
    """One abnormal background in the summary."""

    id: _Id
    kind: _Kind
    side: _Side
    start_s: _Start
    stop_s: _Stop
