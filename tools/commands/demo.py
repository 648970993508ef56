"""`airbearing demo`."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from airbearing.tools.commands._options import AsJson, Duration, Endpoint, Out
from airbearing.tools.commands._station import Browser, Port, announce


def command(
    out: Out = None,
    duration: Duration = None,
    port: Port = None,
    endpoint: Endpoint = None,
    browser: Browser = True,
    as_json: AsJson = False,
) -> None:
    """Fly the built-in demo in real time with the web station up, and end with a report."""
    from airbearing.core.sockets import DEFAULT_ENDPOINT
    from airbearing.ground.feed import Feed
    from airbearing.ground.station.server import listen, serving
    from airbearing.tools.commands._flying import fly_and_show
    from airbearing.tools.library.index import built_ins
    from airbearing.tools.run.assembly import Plan
    from airbearing.tools.run.reporting import write_report
    from airbearing.tools.run.scenario import changes_from, load_scenario
    from airbearing.tools.terminal import conclude, say

    endpoint = endpoint or DEFAULT_ENDPOINT
    scenario = load_scenario(built_ins("scenario")["demo"], changes_from(None, duration_s=duration))

    @contextmanager
    def station() -> Iterator[None]:
        with closing(Feed(endpoint, attended=False)) as feed, serving(feed, listener) as address:
            announce(address, browser, error=as_json)
            yield

    with listen(port) as listener:
        summary = fly_and_show(Plan(scenario, "zmq", True, endpoint), out, alongside=station)
    report = write_report([Path(summary["folder"])])
    say(f"Report: {report}\nTo play the run again: airbearing ground {summary['folder']}", error=as_json)
    conclude(summary, as_json)
