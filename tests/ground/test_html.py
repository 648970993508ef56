import json
from html.parser import HTMLParser

import numpy as np

from airbearing.ground import html

AWKWARD = '</script><img src=x> & "quoted"'


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


def test_text_stays_text_in_every_part():
    parts = [
        html.section(AWKWARD, html.paragraph(AWKWARD), html.code(AWKWARD), html.badge(AWKWARD)),
        html.table([AWKWARD], [[AWKWARD]]),
        html.facts({AWKWARD: AWKWARD}),
        html.tag("span", title=AWKWARD),
    ]
    parsed = Parsed(html.page(AWKWARD, *parts))
    assert not {"img", "script"} & {name for name, _ in parsed.tags}
    assert parsed.texts.count(AWKWARD) == 10
    assert ("span", {"title": AWKWARD}) in parsed.tags


def test_a_chart_carries_valid_json_and_no_markup():
    curve = html.Curve(AWKWARD, [0, 1, 2], [1.0, np.nan, np.inf])
    parsed = Parsed(html.plot(html.Plot("title", AWKWARD, "y", [curve])))
    trace = json.loads(parsed.texts[-1])["data"][0]
    assert trace["y"] == [1.0, None, None]
    assert "<" not in trace["name"]


def test_plotly_is_embedded_once_and_nothing_is_fetched():
    chart = html.plot(html.Plot("title", "x", "y", [html.Curve("a", [0, 1], [0, 1])]))
    one, three = html.page("t", chart), html.page("t", chart, chart, chart)
    assert len(one) > 1_000_000 > len(html.page("t"))
    assert len(three) - len(one) == 2 * len(chart)
    assert not [attributes for _, attributes in Parsed(one).tags if "src" in attributes]


def test_thinning_keeps_peaks_and_ends():
    y = np.zeros(100_003)
    y[[777, 50_001, 90_000]] = 5.0, -3.0, np.nan
    x, thinned = html.thin(np.arange(len(y)), y, 500)
    assert len(x) <= 502
    assert (x[0], x[-1], np.nanmax(thinned), np.nanmin(thinned)) == (0, 100_002, 5.0, -3.0)
