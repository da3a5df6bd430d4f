"""Every command and code example in the README and the docs runs, against a wheel installed outside the checkout."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from rtesi.cli import rtesi as command_line
from tests.processes import needs_posix
from tools.builders.reference import pages

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(sh|python)\n(.*?)```", re.DOTALL)
SETTING_UP = "python3 start.py"  # .ci/run runs these itself.


def examples_in(page):
    return [(language, code) for language, code in BLOCK.findall(page.read_text()) if SETTING_UP not in code]


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    target = tmp_path_factory.mktemp("site")
    subprocess.run(
        [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--quiet",
            "--no-deps",
            "--no-build-isolation",
            "--target",
            target,
            ROOT,
        ],
        check=True,
    )
    path = os.pathsep.join([str(target / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PYTHONPATH": str(target), "PATH": path}
    where = subprocess.check_output(
        [sys.executable, "-c", "import rtesi; print(rtesi.__file__)"], env=environment, cwd=target.parent, text=True
    )
    assert where.startswith(str(target))
    return environment


@pytest.mark.parametrize("page", [page for page in PAGES if examples_in(page)], ids=lambda page: page.name)
@needs_posix("bash")
def test_the_examples_run(page, installed, tmp_path):
    """As one script for each page, since later examples use what earlier ones made."""
    parts = [
        code if language == "sh" else f"python - <<'EXAMPLE'\n{code}EXAMPLE\n" for language, code in examples_in(page)
    ]
    with (tmp_path / "log").open("w") as log:
        script = subprocess.Popen(
            ["bash", "-e", "-c", "".join(parts)],
            cwd=tmp_path,
            env=installed,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        assert script.wait(250) == 0, (tmp_path / "log").read_text()
    finally:
        with suppress(ProcessLookupError):
            os.killpg(script.pid, signal.SIGKILL)
    assert "Traceback" not in (tmp_path / "log").read_text()


def test_the_references_are_current():
    assert [path.name for path, text in pages().items() if path.read_text() != text] == [], (
        "Run python -m tools.builders.reference"
    )


def anchors_in(page):
    headings = re.findall(r"^#+ (.+)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_no_link_is_dead():
    links = [
        (page.parent / target if target else page, anchor)
        for page in PAGES
        for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text())
    ]
    assert links and [target for target, _ in links if not target.exists()] == []
    assert [(target.name, anchor) for target, anchor in links if anchor and anchor not in anchors_in(target)] == []


@pytest.mark.parametrize("name", list(command_line.commands))
def test_each_help_has_an_example_that_parses(name):
    command = command_line.commands[name]
    _, program, called, *arguments = command.epilog.split()
    assert (program, called) == ("rtesi", name)
    assert "None" not in command.get_help(command.make_context(name, arguments))


def test_help_imports_nothing_heavy():
    code = "import sys, rtesi.cli; print([name for name in ('numpy', 'rich', 'mne', 'asyncio') if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
