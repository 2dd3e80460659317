"""The pages of the manual whose examples take too long for ``make test``."""

import pytest

from tests.manual import SHORTCUTS, follow, pages


@pytest.mark.parametrize("page", pages(slow=True))
def test_the_examples_run(page, tmp_path, monkeypatch):
    is_tutorial = page.stem == "first-study"
    variables = follow(page, tmp_path, monkeypatch, {} if is_tutorial else SHORTCUTS)
    if is_tutorial:  # It runs just as it is written, and finds the five pairs that the left hand activates.
        assert (variables["lateral"].value > 0.5).sum() == 5
        assert all((tmp_path / "out" / name).exists() for name in ("sub-01.html", "group.html", "logs/CITATION.md"))
