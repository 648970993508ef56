"""Response envelopes of Meyer's spherically symmetric model; see docs/envelope.md."""

from airbearing.tools.studies.envelope.lyapunov import upper_estimate
from airbearing.tools.studies.envelope.model import Cylinder, Ellipsoid, Model, eigenaxis_model
from airbearing.tools.studies.envelope.spherical import worst_runs

__all__ = ["Cylinder", "Ellipsoid", "Model", "eigenaxis_model", "upper_estimate", "worst_runs"]
