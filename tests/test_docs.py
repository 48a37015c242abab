"""The manual's Python blocks and `splithorizon` commands run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_splithorizon import budgets
from pyomo_splithorizon.cli import main

from cases import pond

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.usefixtures("brief_search")
def test_page(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    names = {"pyo": pyo, "model": pond()} if page.name == "README.md" else {}  # the reader's own
    for link in re.findall(r"\]\(([^)#:]+)[#)]", text):
        assert (page.parent / link).exists()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(budgets, "CELL_CORNERS", 400_000)  # a hill chart takes all that it gets
    blocks = r"(?:`([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```"
    for name, language, code in re.findall(blocks, text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, names)
        elif language == "csv":
            Path(name).write_text(code)
        elif language == "toml":
            Path("plant.toml").write_text(code)
        else:
            for command in re.findall(r"(?:^|&& )splithorizon (.*)", code, re.MULTILINE):
                assert main(shlex.split(command)) == 0
