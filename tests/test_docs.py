"""Runs the examples of the README and of each page of the manual, top to bottom, in an empty folder.

- In an `sh` block, each `cmr` command must succeed. `cd DIR` and `> FILE` work; the rest is passed over.
- The `python` blocks of a page share one namespace.
- A block whose fence has `title="FILE"` is written to that file. Any other `yaml` block must parse.
- A `text` block is for what cannot run. One marked `output` must be part of what the block before it printed.
"""

import os
import re
import shlex
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from command_line import cmr

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def links(page):
    found = re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text()))
    return [(page.parent / name if name else page, anchor) for name, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def run_commands(script):
    printed = ""
    for line in script.replace("\\\n", " ").splitlines():
        match shlex.split(line, comments=True):
            case ["cd", folder] if Path(folder).is_dir():
                os.chdir(folder)
            case ["cmr", *arguments, ">", file]:
                Path(file).write_text(cmr(arguments).stdout)
            case ["cmr", *arguments]:
                printed += cmr(arguments).stdout
    return printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace, printed = {}, ""
    for language, options, code in BLOCK.findall(page.read_text()):
        if title := re.search(r'title="(.+?)"', options):
            Path(title[1]).write_text(code)
        elif language == "sh":
            printed = run_commands(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "yaml":
            YAML(typ="safe").load(code)
        elif options.strip() == "output":
            shown = " ".join(printed.split())
            assert [line for line in code.splitlines() if " ".join(line.split()) not in shown] == [], printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_between_pages_lead_somewhere(page):
    for file, anchor in links(page):
        assert file.exists() and (not anchor or anchor in anchors(file)), f"{file.name}#{anchor}"


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) <= {file for file, _ in links(PAGES[0])}
