"""A small study of every modality: EEG with fNIRS, broadband NIRS and HD-DOT, each on subjects of its own."""

from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.eeg import CAPS
from lumiprep.simulate.studies import broadband, dot, fusion


def simulate(dataset: Dataset) -> None:
    fusion.simulate(dataset, subjects=7, electrodes=CAPS[19])
    dataset.recruit()
    broadband.simulate(dataset, subjects=2)
    dataset.recruit()
    dot.simulate(dataset, subjects=1, tasks=("hdtapping",), small=True)
