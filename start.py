"""Set up .venv if need be, then run the tests or an rtesi command. It needs only Python 3.11.

python3 start.py demo
python3 start.py test
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
WORKERS = 3  # For two cores, since the live tests spend much of their time waiting.


def install(extra: str) -> None:
    """Again only when pyproject.toml has changed."""
    stamp, project = VENV / f"installed-{extra}", (ROOT / "pyproject.toml").read_bytes()
    if stamp.exists() and stamp.read_bytes() == project:
        return
    print(f"Installing rtesi[{extra}] into {VENV}, once.", flush=True)
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True)
    if subprocess.call([PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]"], cwd=ROOT):
        sys.exit("pip could not install rtesi; its message is above.")
    stamp.write_bytes(project)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this runs before anything has checked)
        sys.exit("rtesi needs Python 3.11 or later.")
    testing = arguments[:1] == ["test"]
    install("dev" if testing else "display")
    # pip compiles no editable install. Where Python may not either, every process would start a second later.
    subprocess.call([PYTHON, "-m", "compileall", "-qq", ROOT / "rtesi"])
    program = ["pytest", f"--numprocesses={WORKERS}", "--dist=worksteal"] if testing else ["rtesi"]
    command = [str(PYTHON), "-m", *program, *(arguments[1:] if testing else arguments)]
    if testing:
        os.chdir(ROOT)
    if os.name != "nt":
        os.execv(PYTHON, command)  # So that signals reach rtesi itself.
    return subprocess.call(command)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
