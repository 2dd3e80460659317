"""Monte Carlo spectra of a forearm in two states, with more HbO and oxCCO in the second."""

from lumiprep.simulate.studies.broadband_montecarlo import simulate

__all__ = ["simulate"]
