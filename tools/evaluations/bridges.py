"""The bridged electrodes that the pipeline names in each set of real recordings, with default settings."""

from rtesi.config.profiles import load_settings
from rtesi.inputs.matching import set_up
from rtesi.inputs.recordings import open_recording
from rtesi.pipeline.lanes import Lanes
from tools.common import DATA, chosen_parts, print_table

SETS = ("siena", "chbmit", "awake", "quiet", "icu", "clinical", "sleep", "rest", "motor")


def bridges_in(path) -> tuple[float, list[str]]:
    """Its duration, and the electrodes of each bridge in words."""
    settings = load_settings("replay", None)
    recording = open_recording(path, settings.input)
    lanes = Lanes(set_up(recording.source, settings))
    for chunk in recording.chunks():
        lanes.push(chunk.samples, chunk.stamps_s)
    lanes.finish()
    warnings = (text.partition(" are bridged") for text in lanes.findings.summary.warnings)
    return recording.duration_s, [names for names, is_bridge, _ in warnings if is_bridge]


def row(name: str) -> list[object]:
    found = {path.stem: bridges_in(path) for path in sorted((DATA / name).rglob("*.edf"))}
    named = [f"{stem}: {'; '.join(groups)}" for stem, (_, groups) in found.items() if groups]
    return [name, len(found), f"{sum(each[0] for each in found.values()) / 3600:.1f}", len(named), ". ".join(named)]


if __name__ == "__main__":
    print_table(["Set", "Files", "Hours", "With a bridge", "Which"], map(row, chosen_parts(__doc__, SETS)))
