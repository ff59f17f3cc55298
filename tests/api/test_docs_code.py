"""Runs the code in the README and the docs, and checks their commands and links.

A page's fenced blocks are taken in order, in an empty folder. The words after the opening fence say what happens:

    python               runs; all of a page's blocks share their names, like a notebook's cells
    sh run               each line is a `gridlet` command that runs and ends with 0, or with its `# exit status N`
    text output          each line is part of what the block before it printed
    ANY file=NAME        is written to NAME; a file of that name in examples/ must be the same
    ANY append=NAME      is added to NAME
    ANY from=PATH        does not run, but is a piece of that file of the repository

Any other `gridlet` command, in a block or in backticks, must exist and have the options that it is given.
"""

import re
import shlex
import sys
import types
from pathlib import Path
from urllib.parse import unquote

import pytest
import typer
from markdown_it import MarkdownIt
from support.run import ROOT
from typer.testing import CliRunner

from gridlet.cli.main import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMMANDS = typer.main.get_command(app).commands
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def tokens(page):
    for token in MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8")):
        yield token
        yield from token.children or ()


def blocks(page):
    for token in tokens(page):
        if token.type == "fence":
            language, *marks = token.info.split() or [""]
            yield language, dict(mark.partition("=")[::2] for mark in marks), token.content, token.map[0] + 1


def lines_of(code):
    return [line for line in code.replace("\\\n", " ").splitlines() if line.strip()]


def run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    expected = re.search(r"# exit status (\d+)", line)
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert (program, result.exit_code) == ("gridlet", int(expected[1]) if expected else 0), f"{line}\n{result.output}"
    return result.output


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(language == "python" or marks for language, marks, *_ in blocks(page))],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_the_code_runs_and_prints_what_the_page_says(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "__main__", cells := types.ModuleType("__main__"))
    printed = ""
    for language, marks, code, line in blocks(page):
        place = f"{page.name}:{line}"
        if "file" in marks:
            example = ROOT / "examples" / marks["file"]
            assert not example.exists() or example.read_text(encoding="utf-8") == code, place
            Path(marks["file"]).parent.mkdir(parents=True, exist_ok=True)
            Path(marks["file"]).write_text(code, encoding="utf-8")
        elif "append" in marks:
            path = Path(marks["append"])
            path.write_text(f"{path.read_text(encoding='utf-8')}\n{code}", encoding="utf-8")
        elif "from" in marks:
            assert code in (ROOT / marks["from"]).read_text(encoding="utf-8"), place
        elif "run" in marks:
            printed = "".join(map(run_command, lines_of(code)))
        elif "output" in marks:
            for expected in lines_of(code):
                assert " ".join(expected.split()) in " ".join(printed.split()), place
        else:
            assert not marks, f"{place} has an unknown mark"
            if language == "python":
                exec(compile("\n" * line + code, page, "exec"), vars(cells))
                printed = capsys.readouterr().out


def unknown_words(text):
    """What the `gridlet` commands in one line of shell use, and the program lacks."""
    for call in re.findall(r"""(?:^\s*(?:\$ )?|bin/|[;&|(] *)gridlet +((?:"[^"]*"|'[^']*'|[^;&|#>)])+)""", text):
        name, *words = re.sub(r""""[^"]*"|'[^']*'""", "TEXT", call).split() or ["…"]
        if re.fullmatch(r"[a-z]+", name) and name not in COMMANDS:
            yield name
        elif name in COMMANDS:
            known = {option for one in COMMANDS[name].params for option in (*one.opts, *one.secondary_opts)}
            options = (found[1] for word in words if (found := re.match(r"\[?(--[\w-]+)", word)))
            yield from (f"{name} {option}" for option in options if option not in known | {"--help"})


def test_a_command_or_option_that_does_not_exist_is_noticed():
    line = '.venv/bin/gridlet run x --fault "a --b" --sed=1 && gridlet lgo x; gridlet log x --follow | head --lines 3'
    assert list(unknown_words(line)) == ["run --sed", "lgo"]


@each_page
def test_every_command_and_option_exists(page):
    texts = [token.content for token in tokens(page) if token.type == "code_inline"]
    texts += [
        line
        for language, _, code, _ in blocks(page)
        if language in ("sh", "bash", "console")
        for line in lines_of(code)
    ]
    assert [word for text in texts for word in unknown_words(text)] == []


def anchors(page):
    found = list(tokens(page))
    headings = [found[at + 1].content for at, token in enumerate(found) if token.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_every_relative_link_and_picture_leads_somewhere(page):
    links = [
        token.attrs.get("href") or token.attrs["src"] for token in tokens(page) if token.type in ("link_open", "image")
    ]
    for token in tokens(page):
        if token.type.startswith("html"):
            links += re.findall(r'(?:src|href)="([^"]+)"', token.content)
    broken = []
    for link in links:
        if not re.match(r"[a-z]+:", link):
            name, _, anchor = unquote(link).partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
                broken.append(link)
    assert broken == []
