"""The manual's commands and snippets run, its links lead somewhere, and its list of settings is the code's."""

import re
import shlex
import subprocess
import sys

import pytest

from bidsapp import commands
from bidsapp.arguments import study_parser
from lumiprep.settings.loading import load_settings
from lumiprep.settings.model import Settings
from lumiprep.settings.printing import to_markdown
from tests.support import ENVIRONMENT, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S)
    return [(kind, text) for kind, text in found if re.fullmatch(language, kind)]


def run_python(text, folder):
    subprocess.run([sys.executable, "-c", text], cwd=folder, env=ENVIRONMENT, check=True)


def test_the_first_study_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind, text in blocks(ROOT / "docs/first-study.md", "sh|python"):
        if kind == "python":
            run_python(text + "assert (lateral.value > 0.5).sum() == 5", tmp_path)
            continue
        for command, _, target in (line.partition(" > ") for line in text.splitlines()):
            printed = subprocess.check_output(
                [sys.executable, "-m", "bidsapp", *shlex.split(command)[1:]], env=ENVIRONMENT
            )
            if target:
                (tmp_path / target).write_bytes(printed)
    assert (tmp_path / "out/group.html").exists()


@pytest.mark.parametrize("name", ["library", "montecarlo"])
def test_python_snippets_run(tmp_path, name):
    ((_, text),) = blocks(ROOT / f"docs/{name}.md", "python")
    run_python(text, tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=lambda page: page.stem)
def test_settings_snippets_load(tmp_path, page):
    for _, text in blocks(page, "toml"):
        (tmp_path / "snippet.toml").write_text(text)
        # Snippets may map names onto a preset's tests.
        load_settings("chaudhari2023" if "tests.networks.enabled" in text else None, tmp_path / "snippet.toml")


def test_every_command_that_is_shown_takes_its_options(capsys):
    lines = [line for page in PAGES for _, text in blocks(page, "sh|") for line in text.splitlines()]
    shown = [shlex.split(line.partition(" > ")[0], comments=True)[1:] for line in lines if line.startswith("lumiprep ")]
    assert len(shown) > 20
    general = set(re.findall(r"--[\w-]+", study_parser().format_help()))
    for words in shown:
        if words[0] not in commands.names():
            study_parser().parse_args(words)
            continue
        with pytest.raises(SystemExit):
            commands.load(words[0]).main(["--help"])
        known = set(re.findall(r"--[\w-]+", capsys.readouterr().out)) | (
            general if words[0] in ("submit", "demo") else set()
        )
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= known, words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], anchor


def test_the_settings_page_is_current():
    assert (ROOT / "docs/settings.md").read_text() == to_markdown(Settings()), "run `make generated`"
