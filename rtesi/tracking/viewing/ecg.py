"""The ECG that is shown under the EEG. Nothing is computed from it."""

import numpy as np

from rtesi.cleaning.cleaner import ABSURD, Cleaner
from rtesi.cleaning.filters import Decimator
from rtesi.cleaning.units import parse_unit
from rtesi.config.setup import Setup
from rtesi.core.arrays import Floats
from rtesi.sensors.channels import rename
from rtesi.sensors.ecg import ecg_columns


class EcgLead:
    """Filtered and decimated as the EEG is, so that the two keep step."""

    def __init__(self, setup: Setup) -> None:
        source, settings = setup.source, setup.settings.input
        labels = rename(source, settings.channels, "input.channels") if settings.channels else source.labels
        self.columns = ecg_columns(labels, source.types)
        units_v = [parse_unit(source.units[at]) or parse_unit(settings.unit) or 1e-6 for at in self.columns]
        self._to_uv = 1e6 * np.array(units_v) * np.take(source.scales, self.columns) * [1, -1][: len(self.columns)]
        self._decimator = Decimator(source.rate_hz, 1)
        self._cleaner: Cleaner | None = None
        self._sections: Floats | None = None

    def process(self, raw: Floats, sections: Floats) -> Floats:
        """From (samples, `columns`) to (samples, 1) in µV."""
        self._cleaner = self._cleaner or Cleaner(sections, 1)
        if sections is not self._sections:
            self._sections = sections
            self._cleaner.filter.set_sections(sections)
        with np.errstate(all="ignore"):
            lead_uv = raw @ self._to_uv[:, None]
        ecg_uv, factor = self._decimator.process(self._cleaner.process(lead_uv)), self._decimator.factor
        return np.where(np.abs(lead_uv[factor - 1 :: factor]) < ABSURD, ecg_uv, np.nan)  # Flat would read as asystole.
