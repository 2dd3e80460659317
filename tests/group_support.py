"""Small studies for the group engine."""

from itertools import product

import numpy as np
import pandas as pd

from lumiprep.settings.group import GroupSettings, GroupTest
from lumiprep.stats.group.engine import run_test
from lumiprep.stats.group.sample import collect, split_visits

FILLERS = {
    "session": None, "task": "t", "location": "A", "signal": "HbO", "condition": "all", "measure": "beta",
    "time": np.nan, "se": np.nan, "dof": np.nan, "unit": "µM",
}  # fmt: skip


def subjects(count):
    return [f"{number:02d}" for number in range(1, count + 1)]


def study(rng, count, **factors):
    """Return a long table with a standard normal value for each subject and combination of the factors."""
    table = pd.DataFrame(product(subjects(count), *factors.values()), columns=["subject", *factors])
    return filled(table.assign(value=rng.normal(size=len(table))))


def filled(table):
    return table.assign(**{name: value for name, value in FILLERS.items() if name not in table})


def sample_of(table, people=None, sessions=None):
    return collect(split_visits(table), errors=True).with_columns(people or {}, sessions or {})


def outcome_of(table, test, *, people=None, sessions=None, settings=None, layout=None, other=None, **options):
    sample = sample_of(table, people, sessions)
    versus = None if other is None else sample_of(other, people, sessions)
    declared = GroupTest(analysis="a", test=test, **options)
    return run_test(sample, declared, GroupSettings(**settings or {}), layout, versus=versus)


def result(table, test, **options):
    return outcome_of(table, test, **options).table.reset_index(drop=True)


def groups(*sizes):
    names = np.repeat(list("abc"[: len(sizes)]), sizes)
    return {label: {"group": str(name)} for label, name in zip(subjects(len(names)), names, strict=True)}
