"""Hearing words under a dense patch: the cortex below C5 responds, and the head moves now and then."""

from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.studies.dot import add_run, patches


def simulate(dataset: Dataset) -> None:
    for subject in dataset.subjects(6):
        strength = dataset.rng("words", subject).uniform(0.8, 1.2)
        add_run(dataset, patches(("C5",), 5), subject, "words", {"C5": strength}, condition="words", blocks=12)
