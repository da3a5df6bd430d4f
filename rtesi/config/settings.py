"""Every setting: its type, its limits, its default and what it means."""

from typing import Annotated, Any, Literal

from msgspec import Meta

from rtesi.config.parts import Band, OnMarkers, check_band, check_class
from rtesi.config.trigger import TriggerSettings
from rtesi.core.typed import Section, doc
from rtesi.inverse.methods import InverseParameters, LinearMethod
from rtesi.messages.base import Vector

Measure = Literal["wpli", "aec", "aec_orth", "pcc", "dtf", "pdc", "eec", "granger"]


class InputSettings(Section, frozen=True):
    """What a stream or a file does not say about itself."""

    sensors: Annotated[
        Literal["eeg", "meg"] | None,
        doc("Which sensors to use. If unset: the model's; else EEG, or MEG if there is no EEG."),
    ] = None
    unit: Annotated[str, doc("The unit of the values, such as `uV`. Overrides the declared one.")] = ""
    channels: Annotated[tuple[str, ...], doc('Names in stream order; `""` leaves a column out.')] = ()
    montage: Annotated[str, doc("An MNE montage name or a positions file, for other than 10-05 names.")] = ""
    rate_hz: Annotated[
        Annotated[float, Meta(gt=0)] | None, doc("The sampling rate of a table with no time column.")
    ] = None
    stream: Annotated[str, doc("The stream to read from an XDF file, if several hold EEG.")] = ""
    markers: Annotated[
        tuple[str, ...] | None,
        doc("The names of the marker streams to log. If unset, those that can only belong to this bed."),
    ] = None
    wait_s: Annotated[float, doc("How long `run` looks for its stream at start; `inf` never gives up.", gt=0)] = 10.0
    stall_s: Annotated[float, doc("How long without a sample before the state is `stalled`.", gt=0, le=60)] = 1.2


class CleaningSettings(Section, frozen=True):
    """Filters and artifacts."""

    highpass_hz: Annotated[float, doc("The cutoff of the second-order causal high-pass filter.", ge=0.05, le=3)] = 1.0
    mains_hz: Annotated[
        Literal[0, 50, 60] | None, doc("The mains frequency, or 0 for no notch. If unset, it is found from the data.")
    ] = None
    project_eyes: Annotated[bool, doc("Project blinks and sideways gaze out of the data and the lead field.")] = False
    bad_channels: Annotated[tuple[str, ...], doc("Channels never to use.")] = ()


class InverseSettings(Section, frozen=True):
    """The operator behind `sources`, the LSL outlet, networks and triggers."""

    method: Annotated[LinearMethod, doc("The [inverse method](methods.md#linear-methods).")] = "adaptive"
    freeze_after_s: Annotated[
        Annotated[float, Meta(ge=0)] | None,
        doc("When `adaptive` stops learning. With 0 it stays as the subject model holds it. If unset, it never stops."),
    ] = None
    snr_db: Annotated[float, doc("The signal-to-noise ratio that sets regularization.", ge=-20, le=100)] = 10.0
    solver: Annotated[
        Literal["truncated", "regularized"], doc("For `gem`, `cem` and `gem+cem`: Siu's Eq. 7–9, or Eq. 17.")
    ] = "truncated"
    modes: Annotated[
        Annotated[int, Meta(ge=1)] | None, doc("Eigenmodes in each hemisphere. If unset 500, or 300 for `gbf`.")
    ] = None
    noise: Annotated[
        str | tuple[float, float],
        doc(
            "The source of the noise covariance: an MNE `-cov.fif` file, a stretch `[start_s, stop_s]`, or "
            '`"baseline"` for the recent background. If empty, noise is taken to be white.'
        ),
    ] = ""

    def __post_init__(self) -> None:
        if isinstance(self.noise, tuple) and not self.noise[0] < self.noise[1]:
            raise ValueError(f"a stretch is [start_s, stop_s] with start before stop, not {list(self.noise)}")

    @property
    def parameters(self) -> InverseParameters:
        return InverseParameters(self.method, self.snr_db, self.solver, self.modes)


class SeizureSettings(Section, frozen=True):
    """Detection and origin."""

    sensitivity: Annotated[
        float, doc("Above 1, alarms come sooner and false ones more often; below 1, the reverse.", ge=0.25, le=4)
    ] = 1.0
    temporal_prior: Annotated[
        float, doc("Prior odds of a temporal origin against any other cortex; 1 turns it off.", ge=0.01, le=100)
    ] = 4.0
    learned: Annotated[
        str, doc("A file from `rtesi learn`. A live run takes it up whenever it appears or changes.")
    ] = ""


class SpikeSettings(Section, frozen=True):
    """Interictal spikes."""

    enabled: Annotated[bool, doc("Look for spikes.")] = True
    threshold: Annotated[float, doc("How far a spike must stand out, in standard deviations.", ge=3, le=50)] = 7.0


class FlowSettings(Section, frozen=True):
    """Phase flow."""

    band: Annotated[Band, doc("The rhythm to follow outside seizures, in Hz.")] = (8.0, 13.0)

    def __post_init__(self) -> None:
        check_band(self.band)


class NetworkSettings(Section, frozen=True):
    """Connectivity between places on the cortex."""

    enabled: Annotated[bool, doc("Compute networks.")] = True
    measure: Annotated[Measure, doc("The [connectivity measure](flow-and-networks.md#networks).")] = "wpli"
    band: Annotated[Band, doc("The frequency band, in Hz.")] = (8.0, 13.0)
    window_s: Annotated[float, doc("The length of the sliding window.", ge=2, le=30)] = 4.0
    regions: Annotated[tuple[str, ...], doc("The regions to use as nodes. If no nodes are given, all regions.")] = ()
    positions_mm: Annotated[tuple[Vector, ...], doc("Virtual electrodes as nodes, in MRI coordinates.")] = ()
    radius_mm: Annotated[
        float, doc("Widens each virtual electrode to a disc of cortex of this radius.", ge=0, le=50)
    ] = 0.0
    order: Annotated[int, doc("The autoregressive order of the directed measures.", ge=1, le=50)] = 8

    def __post_init__(self) -> None:
        check_band(self.band)


class AlarmSettings(OnMarkers, frozen=True):
    """Alarms besides seizures."""

    markers: Annotated[
        tuple[str | int, ...], doc("Marker texts or trigger codes that raise an alarm, such as a push button's.")
    ] = ()


class EvokedSettings(OnMarkers, frozen=True):
    """Averaging on stimuli."""

    window_s: Annotated[Band, doc("The span about each marker. What comes before 0 is the baseline.")] = (-0.2, 0.5)
    artifact_s: Annotated[
        Band | None,
        doc("The stimulus artifact's span, or `[0, 0]` for none. If unset, `trigger.blank_s` where one is seen."),
    ] = None
    reject_uv: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        doc("Reject epochs above this peak-to-peak amplitude. If unset 150, or more for high-amplitude EEG."),
    ] = None

    def __post_init__(self) -> None:
        (start_s, stop_s), artifact_s = self.window_s, self.artifact_s
        if not (-5 <= start_s <= -0.02 and 0.02 <= stop_s <= 10):
            raise ValueError(
                f"window_s starts 0.02 to 5 s before the marker and ends 0.02 to 10 s after, not {[start_s, stop_s]}"
            )
        if artifact_s and not start_s + 0.01 <= artifact_s[0] <= artifact_s[1] <= stop_s - 0.02:
            raise ValueError(f"artifact_s is [start_s, stop_s] well inside window_s, not {list(artifact_s)}")
        super().__post_init__()


class ErdSettings(OnMarkers, frozen=True):
    """Event-related desynchronization: how a rhythm's power changes after a marker."""

    band: Annotated[Band, doc("The rhythm, in Hz.")] = (8.0, 26.0)
    baseline_s: Annotated[Band, doc("The span to compare with, from each marker.")] = (-2.0, 0.0)
    window_s: Annotated[Band, doc("The span to map, from each marker.")] = (0.5, 4.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_band(self.band)
        for name, (start_s, stop_s) in (("baseline_s", self.baseline_s), ("window_s", self.window_s)):
            if not -20 <= start_s <= stop_s - 0.2 < 20:
                raise ValueError(f"{name} lasts at least 0.2 s, within 20 s of the marker, not {[start_s, stop_s]}")


class OutputSettings(Section, frozen=True):
    """What a live run sends and keeps."""

    lsl: Annotated[bool, doc("Open the LSL outlets, which anyone on the network can read.")] = False
    sources: Annotated[
        Literal["regions", "parcels", "modes", "nodes"],
        doc("What the sources outlet carries: `modes` are eigenmode amplitudes, and `nodes` are those of `network`."),
    ] = "regions"
    record: Annotated[bool, doc("Keep the raw input in the output folder.")] = True
    file_minutes: Annotated[float, doc("The length of each file of the raw recording.", ge=0.05, le=1440)] = 60.0
    keep_days: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        doc("Delete raw EEG older than this, except within 10 minutes of a seizure. If unset, all is kept."),
    ] = None


class MqttSettings(Section, frozen=True):
    """The connection to the broker. The password comes from `RTESI_MQTT_PASSWORD` or from a file."""

    username: Annotated[str, doc("The account; or give it in the URL.")] = ""
    password_file: Annotated[str, doc("A file that holds only the password.")] = ""
    ca_file: Annotated[str, doc("The authority that signed the broker's certificate; else the system's.")] = ""
    cert_file: Annotated[str, doc("A client certificate.")] = ""
    key_file: Annotated[str, doc("Its private key.")] = ""
    embedded_port: Annotated[
        Annotated[int, Meta(ge=1, le=65535)] | None,
        doc("The embedded broker's port. If unset 1883, or a free one if that is taken."),
    ] = None


class PluginSettings(Section, frozen=True):
    """Your own code."""

    trackers: Annotated[
        tuple[Any, ...],
        doc('[Trackers](python.md#your-own-tracker), each as `"module:Class"`. Python may give the classes.'),
    ] = ()

    def __post_init__(self) -> None:
        for entry in self.trackers:
            check_class(entry, "each of the trackers")


class Settings(Section, frozen=True):
    input: InputSettings = InputSettings()
    cleaning: CleaningSettings = CleaningSettings()
    inverse: InverseSettings = InverseSettings()
    seizure: SeizureSettings = SeizureSettings()
    spikes: SpikeSettings = SpikeSettings()
    flow: FlowSettings = FlowSettings()
    network: NetworkSettings = NetworkSettings()
    trigger: TriggerSettings = TriggerSettings()
    evoked: EvokedSettings = EvokedSettings()
    erd: ErdSettings = ErdSettings()
    output: OutputSettings = OutputSettings()
    mqtt: MqttSettings = MqttSettings()
    plugins: PluginSettings = PluginSettings()
    alarm: AlarmSettings = AlarmSettings()
