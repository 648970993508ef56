import numpy as np
import pytest

from airbearing.flight.pacing import Histogram, Pacer

PERIOD_NS = 10_000_000


class Clock:
    """Each reading takes 5 µs, and each sleep runs over by up to a millisecond."""

    def __init__(self):
        self.now_ns, self._random = 123_456_789, np.random.default_rng(0)

    def read(self):
        self.now_ns += 5_000
        return self.now_ns

    def sleep(self, duration_s):
        self.now_ns += round(duration_s * 1e9) + int(self._random.integers(1_000_000))


@pytest.mark.parametrize(("spin", "ticks"), [(False, 50_000), (True, 200)])
def test_ticks_do_not_drift(spin, ticks):
    clock = Clock()
    start_ns, pacer = clock.now_ns, Pacer(PERIOD_NS, spin, clock.read, clock.sleep)
    late_ns = [clock.now_ns - start_ns - t_ns for t_ns in pacer.times(ticks * PERIOD_NS)]
    assert (
        (pacer.ticks, pacer.missed) == (ticks, 0)
        and min(late_ns) >= 0
        and max(late_ns) < (20_000 if spin else 1e6)
    )


def test_a_stall_skips_ticks_and_counts_them_with_no_burst():
    clock = Clock()
    pacer, started_ns, times_ns = Pacer(PERIOD_NS, False, clock.read, clock.sleep), [], []
    for t_ns in pacer.times(100 * PERIOD_NS):
        started_ns.append(clock.now_ns)
        times_ns.append(t_ns)
        clock.now_ns += 300_000_000 * (t_ns == 20 * PERIOD_NS)
    assert (pacer.ticks, pacer.missed) == (71, 29) and times_ns[21] == 50 * PERIOD_NS
    assert np.diff(started_ns).min() > 0.8 * PERIOD_NS


def test_percentiles_agree_with_numpy():
    samples_ns, histogram = np.random.default_rng(1).lognormal(11, 1, 20_000).astype(int), Histogram()
    for sample_ns in samples_ns.tolist():
        histogram.add(sample_ns)
    expected = np.percentile(samples_ns, [50, 99, 100]) / 1e3
    assert list(histogram.figures_us().values()) == pytest.approx(expected, rel=0.01)
