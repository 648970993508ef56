"""The web station in headless Chromium."""

import json
import os
import re
import shutil
import signal
import tomllib

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from scipy.spatial.transform import Rotation

from airbearing import Log

expect.set_options(timeout=60_000)

PHONE = {"width": 390, "height": 844}
AMBER_PIXELS = """canvas => {
    const canvases = [...canvas.parentNode.querySelectorAll("canvas")];
    const read = each => each.getContext("2d").getImageData(0, 0, each.width, each.height).data;
    const pixels = canvases.flatMap(each => [...new Uint32Array(read(each).buffer)]);
    return pixels.filter(pixel => pixel === 0xff24bffb).length;
}"""
COUNT_BEEPS = """
window.beeps = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (at) { beeps += 1; start.call(this, at); };
"""


@pytest.fixture(scope="module")
def browser():
    if not (path := os.environ.get("CHROMIUM") or shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH, or named by CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture
def page(browser):
    """A page that must raise no error, open no dialog and ask nothing of another machine."""
    page, asked, mishaps = browser.new_page(viewport={"width": 1366, "height": 768}), [], []
    page.set_default_timeout(60_000)
    # Five frames a second are enough here, and spare the processor.
    page.add_init_script(
        "const next = requestAnimationFrame; requestAnimationFrame = f => setTimeout(next, 150, f)"
    )
    for event in ("request", "websocket"):
        page.on(event, lambda request: asked.append(request.url))
    for event in ("pageerror", "dialog"):
        page.on(event, lambda mishap: mishaps.append(mishap.message))
    page.on("console", lambda line: "Content Security" in line.text and mishaps.append(line.text))
    yield page
    page.close()
    assert mishaps == []
    assert asked
    assert [url for url in asked if not re.match(r"(http|ws)://127\.0\.0\.1:|data:", url)] == []


def fact(page, label):
    return page.locator(f".facts div:has(dt:text-is('{label}')) dd")


def angles_deg(page):
    texts = (fact(page, name).inner_text() for name in ("yaw", "pitch", "roll"))
    return [float(text.rstrip("°").replace("−", "-")) for text in texts]


def send(page, name, **fields):
    page.select_option("#command-name", name)
    for key, value in fields.items():
        field = page.locator(f"#command [name={key}]")
        field.select_option(value) if field.evaluate("field => field.options") else field.fill(value)
    page.click("#send")


def test_an_operator_flies_a_run_and_the_page_follows_the_next(lab, page):
    station = lab.start("ground", "--endpoint", lab.endpoint, "--port", 0)
    page.goto(station.prints(r"http://\S+"))
    expect(page.locator("#alerts")).to_contain_text("no flight loop answers")
    run = lab.fly("run")
    mode, outcome = page.locator("#mode"), page.locator("#outcomes li").first
    expect(mode).to_have_text("standby")
    expect(page.locator("#name")).to_have_text(lab.hostile)
    expect(page.locator("#camera-panel")).to_be_hidden()

    page.click("#arm")
    page.click("#confirm-no")
    send(page, "slew", yaw_deg="10", pitch_deg="−3")
    expect(outcome).to_have_text(re.compile("rejected.*not armed"))
    page.click("#arm")
    page.click("#confirm-yes")
    expect(mode).to_have_text("armed")
    page.click("#send")
    expect(outcome).to_have_text("doneslew")
    assert angles_deg(page) == pytest.approx([10, -3, 0], abs=0.6)

    page.click("#gains-tab")
    for typed, said in (("-1", "rejected.*k1"), ("1.25", "donegains")):
        page.fill("#gains [name=k1]", typed)
        page.click("#apply")
        expect(outcome).to_have_text(re.compile(said))
    expect(page.locator("#gains [name=k1]")).to_have_attribute("data-shown", "1.25")
    page.click("#save")
    expect(page.locator("#saved")).to_contain_text("Saved")
    (saved,) = lab.folder.glob("*tuned*/scenario.toml")
    assert tomllib.loads(saved.read_text())["control"]["gains"]["k1"] == 1.25

    page.select_option("#add-plot", "/law/mine.effort_nm")
    expect(page.locator("[data-plot='/law/mine.effort_nm'] small")).to_have_text("N m")
    page.fill("#note input", "<script>alert(2)</script>")
    page.press("#note input", "Enter")
    expect(page.locator("#events")).to_contain_text("<script>alert(2)</script>")

    page.click("#command-tab")
    send(page, "inject", fault="dropout", device="wheel1")
    expect(page.locator("#alerts")).to_contain_text("stale_actuator: wheel1")
    expect(page.locator("#health li").first).to_have_text("wheel1 isolated")
    page.press("#note input", "Escape")
    # Commands are answered in order, so a `safe` would have been by the time that this one is.
    send(page, "hold")
    expect(outcome).to_have_text("donehold")
    expect(page.locator("#state")).to_have_text("armedhold")
    page.keyboard.press("Escape")
    expect(mode).to_have_text("safe")

    run.process.kill()
    expect(page.locator("body")).to_have_class(re.compile("stale"))
    expect(page.locator("#send")).to_be_disabled()
    lab.fly("next", "--set", "name=second")
    expect(page.locator("#name")).to_have_text("second")
    expect(page.locator("body")).not_to_have_class(re.compile("stale"))
    expect(fact(page, "faults")).to_have_text("none")
    page.click("#safe")
    expect(mode).to_have_text("safe")
    assert station.stop() == 0
    expect(page.locator("#alerts")).to_contain_text("The station has gone")

    commands = [event for event in Log(lab.folder / "run").events if event.kind == "command"]
    assert [event.name for event in commands[:6]] == ["slew", "arm", "slew", "gains", "gains", "note"]
    assert commands[4].data["arguments"] == {"gains": {"k1": 1.25}}


def beeps(page):
    return page.evaluate("beeps")


def stays_silent(page, run_s=2.0):
    """For longer than a danger's tune takes to come round again."""
    before, until_s = beeps(page), float(page.get_attribute("body", "data-time")) + run_s
    page.wait_for_function("t_s => document.body.dataset.time > t_s", arg=until_s)
    return beeps(page) == before


def is_in_reach(page, selector):
    """Wholly on the screen, large enough for a thumb, and under nothing."""
    return page.locator(selector).evaluate("""button => {
        const {left, top, right, bottom} = button.getBoundingClientRect();
        const hit = document.elementFromPoint((left + right) / 2, (top + bottom) / 2);
        const inside = left >= 0 && top >= 0 && right <= innerWidth && bottom <= innerHeight;
        return inside && bottom - top >= 36 && button.contains(hit);
    }""")


def test_an_alarm_sounds_until_it_is_acknowledged_and_stop_brakes_from_a_phone(lab, page):
    spinning = ("--set", "rig.limits.rate_deg_s=5", "--set", "truth.rate_deg_s=[0,0,8]")
    station = lab.start("ground", "--endpoint", lab.endpoint, "--port", 0)
    page.set_viewport_size(PHONE)
    page.add_init_script(COUNT_BEEPS)
    page.goto(station.prints(r"http://\S+"))
    run = lab.fly("run", *spinning)
    alarm, lamp = page.locator("#alarms li", has_text="its limit is 5"), page.locator("#state")
    expect(alarm).to_have_class("bad new")
    expect(alarm).to_contain_text("Press STOP")
    expect(lamp).to_have_text("standbymoving")
    expect(lamp).to_have_class("lamp bad")
    page.click("#name")
    expect(page.locator("#sound")).to_have_text("Test sound")
    page.wait_for_function("() => beeps >= 6")
    page.click("#acknowledge")
    expect(alarm).to_have_class("bad")
    assert stays_silent(page)

    page.click("#arm")
    page.click("#confirm-yes")
    expect(page.locator("#refusal")).to_contain_text(re.compile("ARM rejected: .*rate"))
    page.locator("#loop-panel").scroll_into_view_if_needed()
    assert page.evaluate("scrollY") > 1000
    assert is_in_reach(page, "#stop") and is_in_reach(page, "#safe")
    expect(alarm).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    page.click("#stop")
    expect(page.locator("#outcomes li").first).to_have_text("donestop")
    expect(alarm).to_be_hidden()
    page.select_option("#topic", "modes")
    expect(page.locator("#events span")).to_have_text([re.compile("^safe"), re.compile("^braking")])

    # The same alarm is new when it comes again, even to a page that is never painted.
    page.evaluate("requestAnimationFrame = () => 0")
    before = beeps(page)
    push = ("inject", "fault=push", "torque_nm=[0,0,0.02]", "duration_s=1", "--endpoint", lab.endpoint)
    assert lab.start("send", *push).process.wait(60) == 0
    expect(alarm).to_have_class("bad new")
    expect(lamp).to_have_class("lamp bad")
    page.wait_for_function("before => beeps > before", arg=before, polling=100)
    # One that ends unacknowledged stays, in silence.
    assert lab.start("send", "stop", "--endpoint", lab.endpoint).process.wait(60) == 0
    expect(alarm).to_contain_text("It is over")
    page.dispatch_event("#acknowledge", "click")
    expect(alarm).to_be_hidden()

    station.process.send_signal(signal.SIGSTOP)
    expect(page.locator("#alarms .bad.new")).to_contain_text("may still be moving")
    expect(page.locator("#condition")).to_have_text("last heard")
    station.process.send_signal(signal.SIGCONT)
    run.stop()
    log = Log(lab.folder / "run")
    rested_s = next(event.t_s for event in log.events if (event.kind, event.name) == ("mode", "safe"))
    rates_deg_s = np.degrees(np.linalg.norm(log["truth"]["rate_rad_s"], axis=1))
    assert rates_deg_s[0] > 7 and np.interp(rested_s, log["truth"]["t_s"], rates_deg_s) < 0.5


def test_a_phone_shows_every_figure_whole_and_the_events_can_be_searched(lab, logged_slew, page):
    page.set_viewport_size(PHONE)
    page.goto(lab.start("ground", logged_slew, "--port", 0).prints(r"http://\S+"))
    errors_deg = np.degrees((state := Log(logged_slew)["state"])["error_rad"])
    least = 100 + int(np.argmin(errors_deg[100:]))
    page.locator("#slider").fill(f"{state['t_s'][least]:g}")
    expect(fact(page, "error")).to_have_text(f"{errors_deg[least]:.4f}°")
    cut = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth).map(box => box.textContent)"
    assert page.locator(".facts dd, #gauges b, .lamp, #sensors td").evaluate_all(cut) == []
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]

    page.locator("#slider").fill("14")
    page.fill("#find", "YAW_deg script")
    expect(page.locator("#events span")).to_have_text([re.compile("^slew yaw_deg=95")])
    page.select_option("#topic", "trouble")
    expect(page.locator("#events li")).to_have_count(0)


def test_a_log_plays_in_the_same_screen(lab, logged_slew, page):
    page.goto(lab.start("ground", logged_slew, "--port", 0).prints(r"http://\S+"))
    body, plot = page.locator("body"), page.locator("[data-plot='/state.rate_rad_s']")
    expect(body).to_have_attribute("data-time", "14")
    expect(page.locator("#safe")).to_be_hidden()

    page.locator("#slider").fill("8")
    expect(body).to_have_attribute("data-time", "8")
    state = Log(logged_slew)["state"]
    assert angles_deg(page) == pytest.approx(
        Rotation.from_quat(state["quat"][800]).as_euler("ZYX", True), abs=0.01
    )
    expect(page.locator("#events li").first).to_contain_text("slew yaw_deg=95")
    legend = [float(text.replace("−", "-")) for text in plot.locator("figcaption b").all_inner_texts()]
    assert legend == pytest.approx(state["rate_rad_s"][800] * 57.29578, abs=0.5)

    expect(plot.locator(".bounds")).to_have_text("limit ±30")
    area = plot.locator(".over").bounding_box()
    slew_s = next(event.t_s for event in Log(logged_slew).events if event.name == "slew")
    page.mouse.move(area["x"] + slew_s / 30 * area["width"], area["y"] + 20)
    expect(plot.locator(".over")).to_have_attribute("title", re.compile("script: slew"))
    assert plot.locator("canvas").first.evaluate(AMBER_PIXELS) > area["width"] / 4
    page.mouse.move(area["x"] + 0.1 * area["width"], area["y"] + 20)
    page.mouse.down()
    page.mouse.move(area["x"] + 0.2 * area["width"], area["y"] + 20, steps=3)
    page.mouse.up()
    expect(plot).not_to_have_attribute("data-times", "0 30")
    assert [float(t) for t in plot.get_attribute("data-times").split()] == pytest.approx([3, 6], abs=0.3)
    page.click("#pause")
    expect(plot).to_have_attribute("data-times", "0 30")

    page.select_option("#speed", "16")
    page.click("#play")
    expect(body).to_have_attribute("data-time", "14")
    for width, height in ((1366, 650), (1920, 1080)):
        page.set_viewport_size({"width": width, "height": height})
        assert page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]") == [width, height]


def test_the_demo_shows_its_cameras_and_ends_with_a_report(lab, page):
    with (lab.folder / "result.json").open("w") as result:
        demo = lab.start(
            "demo", "--duration", 6, "--port", 0, "--endpoint", lab.endpoint, "--json", stdout=result
        )
    page.goto(demo.prints(r"http://\S+"))
    expect(page.locator("#cameras img").first).to_have_js_property("naturalWidth", 480)
    page.locator("#cameras figure").first.click()
    assert page.locator("#stage img").bounding_box()["width"] > 480
    expect(page.locator("#rejected")).to_contain_text("hot pixel")
    page.keyboard.press("Escape")
    expect(page.locator("#plot-panel")).to_be_visible()
    demo.process.wait(300)
    summary = json.loads((lab.folder / "result.json").read_text())
    assert (summary["duration_s"], summary["final_mode"]) == (6, "armed")
    assert (lab.folder / summary["folder"] / "report.html").stat().st_size > 100_000
