"""The pages of the manual whose examples take too long for ``make test``."""

import pytest

from tests.manual import SHORTCUTS, follow, pages

# What a newcomer types first is changed least.
OWN_SHORTCUTS = {"README": {}, "first-study": {"study": ("--no-reports", "--nprocs", "1")}}


@pytest.mark.parametrize("page", pages(slow=True))
def test_the_examples_run(page, tmp_path, monkeypatch):
    variables = follow(page, tmp_path, monkeypatch, OWN_SHORTCUTS.get(page.stem, SHORTCUTS))
    if page.stem == "README":
        assert all((tmp_path / "OUT_DIR" / name).exists() for name in ("sub-01.html", "group.html", "logs/CITATION.md"))
    if page.stem == "first-study":
        assert (variables["lateral"].value > 0.5).sum() == 5  # The pairs that the left hand activates.
