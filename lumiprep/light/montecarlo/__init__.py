"""Monte Carlo light transport on a voxel grid."""

from lumiprep.light.montecarlo.adjoint import Adjoint, simulate_adjoint
from lumiprep.light.montecarlo.estimates import Detection, Estimate, Simulation
from lumiprep.light.montecarlo.scalp import head_medium
from lumiprep.light.montecarlo.scene import Beam, Detector, Medium, slab
from lumiprep.light.montecarlo.simulation import simulate

__all__ = [
    "Adjoint",
    "Beam",
    "Detection",
    "Detector",
    "Estimate",
    "Medium",
    "Simulation",
    "head_medium",
    "simulate",
    "simulate_adjoint",
    "slab",
]
