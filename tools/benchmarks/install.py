"""Install rtesi as a user would, with no Qt and an empty home, and time the demo: from a wheel, then from a git URL.

python -m tools.benchmarks.install
"""

import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

from tools.common import ROOT, command_line


def demo(folder: Path, out: str) -> float:
    environment = {name: os.environ[name] for name in ("PATH", "LSLAPICFG") if name in os.environ}
    environment["HOME"] = str(folder / "home")
    started = time.perf_counter()
    command = [folder / "venv" / "bin" / "rtesi", "demo", "--headless", "--speed", "8", "--out", out]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "Found origin:  left temporal" in done.stdout, done.stdout + done.stderr
    return time.perf_counter() - started


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "home").mkdir()
        venv.create(folder / "venv", with_pip=True)
        install = [folder / "venv" / "bin" / "pip", "install", "--quiet"]
        subprocess.run(
            [sys.executable, "-m", "hatchling", "build", "--target=wheel", f"--directory={folder}"],
            cwd=ROOT,
            check=True,
        )
        (wheel,) = folder.glob("*.whl")
        subprocess.run([*install, wheel], check=True)
        print(f"The wheel: {wheel.stat().st_size / 1e6:.1f} MB")
        print(f"From a wheel, the first time: {demo(folder, 'first'):.1f} s")
        subprocess.run([*install, "--no-deps", "--force-reinstall", f"git+{ROOT.as_uri()}"], check=True)
        print(f"From a git URL, after that: {demo(folder, 'second'):.1f} s")


if __name__ == "__main__":
    command_line(__doc__).parse_args()
    main()
