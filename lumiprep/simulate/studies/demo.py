"""A small study of every modality: EEG with fNIRS, EEG, broadband NIRS and HD-DOT, each on subjects of its own."""

from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.studies import broadband, dot, eeg, fusion

MOTOR_ELECTRODES = ("FC5", "C3", "CP5", "FC6", "C4", "CP6")
"""Too few for ICA, which would double the demo's time, and all on the cap of the subject who gets one."""


def simulate(dataset: Dataset) -> None:
    fusion.simulate(dataset, subjects=7, electrodes=MOTOR_ELECTRODES)
    dataset.recruit()
    eeg.simulate(dataset, subjects=1)
    dataset.recruit()
    broadband.simulate(dataset, subjects=2)
    dataset.recruit()
    dot.simulate(dataset, subjects=1, tasks=("hdtapping",), small=True)
