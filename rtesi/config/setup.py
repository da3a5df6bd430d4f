"""What stays fixed throughout a run."""

from dataclasses import dataclass

from rtesi.anatomy.model import SubjectModel
from rtesi.config.settings import Settings
from rtesi.core.signals import Source
from rtesi.sensors.channels import Channels


@dataclass(frozen=True)
class Setup:
    """A source, its usable channels, and a model with exactly their electrodes."""

    source: Source
    channels: Channels
    model: SubjectModel
    settings: Settings
