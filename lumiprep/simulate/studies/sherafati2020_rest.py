"""Rest under two dense patches: the left and right motor cortices share one spontaneous signal."""

from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.studies import dot


def simulate(dataset: Dataset) -> None:
    dot.simulate(dataset, subjects=6, tasks=("rest",))
