"""The least that makes a file of each format. Each takes microvolts, (samples, channels), and returns the path."""

import struct
from datetime import UTC, datetime

import mne
import numpy as np

from tests.recordings import NAMES, RATE_HZ

GAIN_UV = 0.1
COUNT = len(NAMES)


def counts(eeg_uv, dtype="<i2", zero=0):
    return (np.round(eeg_uv / GAIN_UV) + zero).astype(dtype).tobytes()


def raw_of(eeg_uv):
    return mne.io.RawArray(eeg_uv.T / 1e6, mne.create_info(list(NAMES), RATE_HZ, "eeg"), verbose="error")


def persyst(folder, eeg_uv, more=""):
    (folder / "a.dat").write_bytes(counts(eeg_uv))
    (folder / "a.lay").write_text(
        f"[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate={RATE_HZ}\nHeaderLength=0\nCalibration={GAIN_UV}\n"
        f"WaveformCount={COUNT}\nDataType=0\n[Patient]\nSex=\nHand=\nBirthDate=01/01/85\nTestDate=2020.01.02\n"
        "TestTime=03:04:05\n[ChannelMap]\n" + "".join(f"{name}-Ref={n}\n" for n, name in enumerate(NAMES, 1)) + more
    )
    return folder / "a.lay"


def nicolet(folder, eeg_uv):
    (folder / "a.data").write_bytes(counts(eeg_uv))
    (folder / "a.head").write_text(
        f"start_ts=2020-01-02 03:04:05.000\nnum_samples={len(eeg_uv)}\nsample_freq={RATE_HZ}\n"
        f"conversion_factor={GAIN_UV}\nnum_channels={COUNT}\nelec_names=[{','.join(NAMES)}]\n"
    )
    return folder / "a.data"


def brainvision(folder, eeg_uv, marks=(), more="", references=("",) * COUNT):
    (folder / "a.eeg").write_bytes(counts(eeg_uv))
    (folder / "a.vmrk").write_text("[Marker Infos]\n" + "".join(f"Mk{n}={m}\n" for n, m in enumerate(marks, 1)))
    (folder / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=$b.eeg\nMarkerFile=$b.vmrk\n"
        f"DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels={COUNT}\nSamplingInterval=4000\n{more}"
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n"
        + "".join(f"Ch{n + 1}={name},{references[n]},{GAIN_UV}\n" for n, name in enumerate(NAMES))
        + "[Comment]\nImpedance [kOhm] at noon :\nChannels\n--------\n1 nonsense\n"
    )
    return folder / "a.vhdr"


def neuroscan(folder, eeg_uv, dtype="<i2"):
    """With no sample count, as real ones often are, so that nothing says how wide a sample is."""
    header, samples = bytearray(900 + 75 * COUNT), counts(eeg_uv, dtype)
    struct.pack_into("<H4xH", header, 370, COUNT, RATE_HZ)
    struct.pack_into("<i", header, 886, len(header) + len(samples))
    for n, name in enumerate(NAMES):
        place = (np.cos(n) * n + 20, np.sin(n) * n + 20)
        struct.pack_into("<10s9x2f32xf8xf", header, 900 + 75 * n, name.encode().ljust(4, b"\0"), *place, 204.8, GAIN_UV)
    (folder / "a.cnt").write_bytes(header + samples + struct.pack("<Bll", 2, 0, 0))
    return folder / "a.cnt"


def ant(folder, eeg_uv):
    from antio.libeep import pyeep

    channels = pyeep.create_channel_info()
    for name in NAMES:
        pyeep.add_channel(channels, name, "ref", "uV")
    file = pyeep.write_cnt(str(folder / "a.cnt"), RATE_HZ, channels, 0)
    pyeep.add_samples(file, eeg_uv.ravel().tolist(), COUNT)
    pyeep.close(file)
    return folder / "a.cnt"


def curry(folder, eeg_uv):
    def listed(name, rows):
        return f"\n{name} START\n{name} END\n\n{name} START_LIST\n" + "\n".join(rows) + f"\n{name} END_LIST\n"

    times = "".join(f"Start{part} = 0\n" for part in ("Year", "Month", "Day", "Hour", "Min", "Sec", "Millisec"))
    places = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    (folder / "a.cdt").write_bytes(eeg_uv.astype("<f4").tobytes())
    (folder / "a.cdt.dpa").write_text(
        f"FileVersion = 804\nNumSamples = {len(eeg_uv)}\nNumChannels = {COUNT}\nNumTrials = 1\nDataFormat = 6\n"
        f"SampleFreqHz = {RATE_HZ}\nSampleTimeUsec = 4000\nDataByteOrder = INTEL\nAmplifierInfo = \n{times}"
        f"DEVICE_PARAMETERS START\nDataUnit = uV\nNumChanThisGroup = {COUNT}\nDEVICE_PARAMETERS END\n"
        + listed("LABELS", NAMES)
        + listed("SENSORS", ["\t".join(map(str, places[name] * [-1e3, -1e3, 1e3])) for name in NAMES])
        + listed("IMPEDANCE_VALUES", ["1 " * COUNT])
    )
    return folder / "a.cdt"


def gdf(folder, eeg_uv):
    def each(layout, value):
        return struct.pack(layout, value) * COUNT

    header = b"GDF 1.25" + b"X X".ljust(160) + b"2020010203040500"
    header += struct.pack("<q44xqIII", 256 * (COUNT + 1), len(eeg_uv) // RATE_HZ, 1, 1, COUNT)
    header += b"".join(name.encode().ljust(16) for name in NAMES) + b" " * 80 * COUNT + b"uV      " * COUNT
    header += each("<d", -3200) + each("<d", 3200) + each("<q", -32000) + each("<q", 32000) + b" " * 80 * COUNT
    header += each("<i", RATE_HZ) + each("<i", 3) + bytes(32 * COUNT)
    records = eeg_uv.reshape(-1, RATE_HZ, COUNT).swapaxes(1, 2)
    (folder / "a.gdf").write_bytes(header + counts(records) + b"\x01\xfa\x00\x00" + bytes(4))
    return folder / "a.gdf"


def micromed(folder, eeg_uv, segments=(), note=(0, b"")):
    """`segments` holds pairs of a time and an index, both in samples."""
    channel = "<2x6s6s5ih8xH82x"
    zones = dict.fromkeys(["ORDER", "LABCOD", "NOTE", "FLAGS", "TRONCA", "IMPED_B", "IMPED_E", "MONTAGE"], bytes(48))
    zones |= dict.fromkeys(["COMPRESS", "AVERAGE", "HISTORY", "DVIDEO", "EVENT A", "EVENT B", "TRIGGER"], bytes(48))
    zones["ORDER"] = np.arange(COUNT, dtype="<u2").tobytes()
    zones["LABCOD"] = b"".join(
        struct.pack(channel, n.encode(), b"G2", 0, 63999, 32000, -3200, 3200, 0, 1) for n in NAMES
    )
    zones["NOTE"], zones["TRONCA"] = struct.pack("<I40s", *note), np.array([*segments, (0, 0)], "<u4").tobytes()
    content = bytearray(640)
    for n, (name, zone) in enumerate(zones.items()):
        struct.pack_into("<8sII", content, 176 + 16 * n, name.ljust(8).encode(), len(content), len(zone))
        content += zone
    struct.pack_into("<6b4xI4H", content, 128, 2, 1, 120, 3, 4, 5, len(content), COUNT, 2 * COUNT, RATE_HZ, 2)
    content[175] = 4
    (folder / "a.TRC").write_bytes(content + counts(eeg_uv, "<u2", 32000))
    return folder / "a.TRC"


def bci2000(folder, eeg_uv):
    header = (
        f"BCI2000V= 1.1 HeaderLen= 1024 SourceCh= {COUNT} StatevectorLen= 1 DataFormat= int16\r\n"
        f"[ Parameter Definition ]\r\nSource int SamplingRate= {RATE_HZ}Hz\r\n"
        f"Source list ChannelNames= {COUNT} {' '.join(NAMES)} // names\r\n"
        f"Source floatlist SourceChGain= {COUNT} {f'{GAIN_UV} ' * COUNT}// gains"
    )
    (folder / "a.dat").write_bytes(f"{header:1022}\r\n".encode() + b"".join(counts(row) + b"\0" for row in eeg_uv))
    return folder / "a.dat"


def eeglab(folder, eeg_uv, events=()):
    """`events` holds a type, a latency and a duration, in samples counted from 1."""
    from scipy.io import savemat

    fields = {"nbchan": COUNT, "pnts": len(eeg_uv), "trials": 1, "srate": float(RATE_HZ), "data": eeg_uv.T}
    fields["chanlocs"] = np.array([(name,) for name in NAMES], [("labels", "O")])
    fields["event"] = np.array(list(events), [("type", "O"), ("latency", "O"), ("duration", "O")])
    savemat(folder / "a.set", {"EEG": fields}, appendmat=False)
    return folder / "a.set"


def xdf(folder, eeg_uv, stamps_s, markers=(), labels=NAMES, size=50):
    def chunk(tag, stream, content):
        return struct.pack("<BIHI", 4, len(content) + 6, tag, stream) + content

    def header(kind, count, rate_hz, layout, more=""):
        fields = {
            "name": kind,
            "type": kind,
            "channel_count": count,
            "nominal_srate": rate_hz,
            "channel_format": layout,
        }
        return f"<info>{''.join(f'<{key}>{value}</{key}>' for key, value in fields.items())}{more}</info>".encode()

    described = "".join(f"<channel><label>{label}</label><unit>uV</unit></channel>" for label in labels)
    rows = np.zeros(len(eeg_uv), [("width", "u1"), ("stamp", "<f8"), ("values", "<f4", (COUNT,))])
    rows["width"], rows["stamp"], rows["values"] = 8, stamps_s, eeg_uv
    with (folder / "a.xdf").open("wb") as file:
        file.write(
            b"XDF:"
            + chunk(2, 1, header("EEG", COUNT, RATE_HZ, "float32", f"<desc><channels>{described}</channels></desc>"))
        )
        file.write(chunk(2, 2, header("Markers", 1, 0, "string")))
        for piece in np.split(rows, range(size, len(rows), size)):
            file.write(chunk(3, 1, struct.pack("<BI", 4, len(piece)) + piece.tobytes()))
        for stamp_s, text in markers:
            file.write(chunk(3, 2, struct.pack("<BBBdBB", 1, 1, 8, stamp_s, 1, len(text)) + text.encode()))
        file.write(chunk(6, 1, b"<info/>"))
    return folder / "a.xdf"


def fif(folder, eeg_uv, annotations=None):
    raw = raw_of(eeg_uv).set_meas_date(datetime(2020, 1, 2, 3, 4, 5, tzinfo=UTC)).set_annotations(annotations)
    raw.save(folder / "a_raw.fif", verbose="error")
    return folder / "a_raw.fif"
