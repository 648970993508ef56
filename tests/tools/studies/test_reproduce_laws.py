import pytest

from airbearing.tools.studies.reproduce import experiments


@pytest.mark.parametrize(
    "name",
    [
        "line-of-sight/pulsed",
        "mrp-steering/gain-grid",
        "mrp-steering/servo",
        "mrp-steering/shape",
        "mrp-steering/slew",
        "target-tracking/noise-free",
    ],
)
def test_the_quick_experiments_meet_their_expected_values(name):
    (experiment,) = experiments.find(name)
    rows = experiments.perform(experiment).result.rows
    assert rows
    assert [row for row in rows if not row.met] == []
