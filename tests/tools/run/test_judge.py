from airbearing.core.tables import Key, parse
from airbearing.tools.run.judge import Judge
from airbearing.tools.run.requirements import Require


def test_a_limit_on_the_truth_is_listed_as_not_judged_where_there_is_none():
    limit = {"name": "truth", "field": "wheel_speed_rpm", "at_most": 100}
    summary = Judge(parse(Require, {"channel": [limit]}), [], Key()).summary()
    assert summary["not_judged"] == ["max of /truth wheel_speed_rpm"] and summary["requirements"] == []
