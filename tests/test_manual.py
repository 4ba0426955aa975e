"""The manual's examples run, in the order in which a reader meets them."""

import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def examples_in(page):
    """Return the Python blocks and the commands, each with its language."""
    text, examples = page.read_text(encoding="utf-8"), []
    for block in BLOCK.finditer(text):
        language, code = block[2], textwrap.dedent(block[3])
        if language == "python":
            # The blank lines make a traceback point at the right line of the page.
            examples.append((language, "\n" * text.count("\n", 0, block.start(3)) + code))
        elif language == "sh":
            lines = code.replace("\\\n", " ").splitlines()
            examples += [(language, line) for line in lines if line.startswith("napari-restore ")]
    return examples


PAGES = [p for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if examples_in(p)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copy(ROOT / "tests/samples/recipe-v1.json", tmp_path)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, code in examples_in(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        else:
            arguments = shlex.split(code, comments=True)[1:]
            command = [sys.executable, "-m", "napari_restore", *arguments]
            done = subprocess.run(command, capture_output=True, timeout=300)
            assert done.returncode == 0, f"{code}\n{done.stderr.decode(errors='replace')}"
