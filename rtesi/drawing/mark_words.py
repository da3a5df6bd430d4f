"""Marks, alarm markers and acknowledgements in words."""

from rtesi.messages.bedside import UNSEEN, Acknowledgement, Mark, MarkerAlarm, MarkRequest


def mark_label(mark: Mark | MarkRequest | MarkerAlarm) -> str:
    """Such as "Drug: lorazepam 2 mg"."""
    name, text = ("alarm", mark.marker) if isinstance(mark, MarkerAlarm) else (mark.kind, mark.text)
    return name.capitalize() + f": {text}" * bool(text)


def describe_acknowledgement(news: Acknowledgement) -> str:
    what = {UNSEEN: "Loss of monitoring", "status": "Status epilepticus"}.get(news.alarm.rpartition("/")[2], "Alarm")
    return f"{what} acknowledged" + f" at {news.by}" * bool(news.by)
