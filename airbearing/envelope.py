"""Response envelopes of Meyer's spherically symmetric model; see docs/envelope.md."""

from tools.envelope.lyapunov import upper_estimate
from tools.envelope.model import Cylinder, Ellipsoid, Model, eigenaxis_model
from tools.envelope.spherical import worst_runs

__all__ = ["Cylinder", "Ellipsoid", "Model", "eigenaxis_model", "upper_estimate", "worst_runs"]
