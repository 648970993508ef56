from tests.support import fly


def test_every_limit_counts_when_several_are_on_the_same_field():
    limits = [{"name": "Error", "field": "rate_deg_s", "at_most": most} for most in (9, 1, 8)]
    run = fly(duration_s=0.1, truth={"rate_deg_s": [0, 0, 5]}, require={"channel": limits})
    assert [outcome["met"] for outcome in run.summary["requirements"]] == [True, False, True]
    assert not run.summary["passed"]
