"""The process of `rtesi review`."""

import signal
from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication

from rtesi.core.errors import InputError
from rtesi.display.review_view import ReviewView
from rtesi.offline.review.case import Case


def open_window(case: Case, at_s: float | None, size: tuple[int, int]) -> ReviewView:
    """At `at_s`, or else at the first seizure, or the first pattern, or the gallery if spikes recur."""
    if at_s is not None and at_s > case.duration_s:
        raise InputError(
            f"--at {at_s:g} is past the end: {case.name} lasts {case.duration_s:.1f} s. Give a time within it."
        )
    view = ReviewView(case)
    view.resize(*size)
    view.show()
    view.setFocus()
    first = case.next_event("seizure", -1.0, 1) or case.next_event("pattern", -1.0, 1)
    if at_s is None and first is not None:
        view.show_event(first)
    elif at_s is None and case.results.summary.spikes:
        view.buttons["Gallery"].click()
    else:
        view.go_to(at_s or 0.0, (at_s or 0.0) - 0.3 * view.controls.choices.page_s)
    return view


def run_review(case: Case, at_s: float | None, screenshot: Path | None, size: tuple[int, int]) -> None:
    app = QApplication.instance() or QApplication([])
    view = open_window(case, at_s, size)
    if screenshot is not None:
        app.processEvents()
        if not view.grab().save(str(screenshot), "PNG"):
            raise InputError(f"Cannot write {screenshot}. Choose another place.")
    else:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: app.quit())
        heartbeat = QTimer(interval=200)  # Python hears a signal only while it runs.
        heartbeat.timeout.connect(lambda: None)
        heartbeat.start()
        app.exec()
    view.close()
