"""The interlocks' tally and switch, in mapped files that outlive any reader, and that `rtesi control` can reach."""

from pathlib import Path

import numpy as np

from rtesi.stimulation.interlocks import SWITCH, TALLY, new_switch, new_tally


def write_tally(folder: Path, armed: bool) -> None:
    (folder / "tally").write_bytes(new_tally(armed).tobytes())
    (folder / "switch").write_bytes(new_switch(armed).tobytes())


def open_tally(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The tally and the switch."""

    def mapped(name: str, dtype: np.dtype) -> np.ndarray:
        return np.asarray(np.memmap(folder / name, dtype, "r+", shape=(1,))).reshape(())

    return mapped("tally", TALLY), mapped("switch", SWITCH)
