"""Learns the variance of a noise from samples of it, among which there may be jumps and outliers."""

from airbearing.core.vector import inline

_MEMORY = 60
_WILD, _WILD_COUNTS_AS = 20.0, 2.0
"""In variances. Wild samples raise the figure without end only if they are over half of all."""
_UNSURE_SAMPLES = 8.0


@inline
def learnt(variance: float, square: float, samples: int) -> float:
    """The variance after one more squared sample. The first replaces the first guess."""
    if square > _WILD * at_most(variance, samples):
        return variance * (1.0 + (_WILD_COUNTS_AS - 1.0) / min(samples + 1, _MEMORY // 3))
    return variance + (square - variance) / min(samples + 1, _MEMORY)


@inline
def at_most(variance: float, samples: int) -> float:
    """What the variance may well be, if it was learnt from so few samples."""
    return variance * (1.0 + (_UNSURE_SAMPLES / (samples + 1.0)) ** 2)
