"""The web station in headless Chromium."""

import json
import os
import re
import shutil
import tomllib

import pytest
from playwright.sync_api import expect, sync_playwright
from scipy.spatial.transform import Rotation

from airbearing import Log

expect.set_options(timeout=60_000)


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

    area = plot.locator(".over").bounding_box()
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
    demo.process.wait(300)
    summary = json.loads((lab.folder / "result.json").read_text())
    assert summary["duration_s"] == 6
    assert (lab.folder / summary["folder"] / "report.html").stat().st_size > 100_000
