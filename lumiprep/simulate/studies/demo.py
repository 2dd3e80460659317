"""A small study of every modality."""

from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.studies import nirs


def simulate(dataset: Dataset) -> None:
    nirs.simulate(dataset, subjects=5, runs=1)
