// The panels that only show: the header, limits, timing, devices and events.

import { $, fixed, make, rows, showFacts, significant, write } from "./dom.js";

const FEW_GAUGES = 9;

let warnings = 0;

$("more").onclick = () => ($("more").ariaPressed = $("middle").classList.toggle("reading"));

export function begin(setup) {
  document.title = `${setup.name} · Airbearing`;
  write($("name"), setup.name);
  write(
    $("rig"),
    [!setup.live && "log", setup.simulated && "simulated", setup.rig].filter(Boolean).join(" · "),
  );
  document.body.classList.remove("empty");
  document.querySelector(".key .limit").parentNode.classList.toggle("no-limit", !setup.scene.tilt_limit_rad);
}

export function show(setup, frame) {
  const { status, link, figures } = frame;
  const stale = Boolean(link && (link.stale || status.ended));
  if (!stale) document.body.classList.remove("stale");
  // The time of what is on the screen, by which a display's lag can be measured.
  document.body.dataset.time = frame.t_s;
  write($("mode"), status.mode);
  showLamp("state", "condition", ...frame.condition);
  $("laser").hidden = !frame.laser;
  showLamp("laser", "laser-state", frame.laser, { on: "bad", unknown: "warn" }[frame.laser] ?? "plain");
  if (stale) showBlind();
  warnings = frame.warnings ?? warnings;
  showHeader(setup, frame);
  const angles = ["yaw", "pitch", "roll"].map((name, at) => [name, degrees(figures.angles_deg?.[at])]);
  const doubt = figures.doubt_deg != null && setup.scene.tilt_limit_rad;
  showFacts($("angles"), doubt ? [...angles, ["tilt doubt", degrees(figures.doubt_deg)]] : angles);
  showTiming(frame);
  showGauges(frame.gauges);
  write($("saturated"), figures.saturated ? "torque saturated" : "");
  if (frame.health) showHealth(frame.health);
  if (frame.sensors) showSensors(frame.sensors);
  if (frame.events) showEvents(frame.events);
}

// A lamp must not go on saying "at rest" or "off" on old news.
export function showBlind() {
  document.body.classList.add("stale");
  showLamp("state", "condition", document.body.matches(".empty") ? "" : "last heard", "plain");
  showLamp("laser", "laser-state", "unknown", "warn");
}

export function showNotice(text) {
  $("notice").hidden = !text;
  write($("notice"), text);
}

function showLamp(lamp, label, words, level) {
  $(lamp).className = `lamp ${level}`;
  write($(label), words ?? "");
}

const degrees = (value) => (value == null ? "–" : `${fixed(value, 2)}°`);

// Never with an exponent, which is easily misread at a glance.
function errorText(error_deg, optical) {
  if (error_deg == null) return "–";
  if (optical && error_deg < 0.5) return `${fixed((error_deg * Math.PI) / 180e-6, 0)} µrad`;
  return `${error_deg < 0.1 ? fixed(error_deg, 4) : significant(error_deg)}°`;
}

function showHeader(setup, { status, figures, t_s }) {
  const armed = status.mode === "armed";
  const faults = Object.keys(status.faults).length;
  showFacts($("facts"), [
    ["time", `${fixed(t_s, 1)}${setup.duration_s ? ` / ${setup.duration_s}` : ""} s`],
    ["error", armed ? errorText(figures.error_deg, setup.optical) : "–"],
    ["rate", `${fixed(figures.rate_deg_s, 2)}°/s`],
    ["faults", faults ? String(faults) : warnings ? `${warnings} minor` : "none", faults ? "bad" : ""],
    [status.actuators ? `law, on ${status.actuators}` : "law", status.law || "–", "words"],
  ]);
}

function showTiming({ figures: { rate_hz, timing }, link, status }) {
  write(
    $("loop-rate"),
    `${rate_hz} Hz${link?.lost_on_the_way ? `, ${link.lost_on_the_way} ticks not received` : ""}`,
  );
  const level = (us) => (us > 0.5e6 / rate_hz ? "warn" : "");
  const facts = timing
    ? [
        ["work", `${fixed(timing.work_us, 0)} µs`, level(timing.work_us)],
        ["worst late", `${fixed(timing.late_us / 1000, 2)} ms`, level(timing.late_us)],
        ["missed", String(timing.missed), timing.missed ? "warn" : ""],
      ]
    : [["pacing", "lockstep"]];
  if (link) {
    const age = link.age_s < 1 ? `${fixed(link.age_s * 1000, 0)} ms` : `${fixed(link.age_s, 0)} s`;
    facts.push(["link age", status.ended ? "ended" : age, link.stale && !status.ended ? "bad" : ""]);
  }
  showFacts($("timing"), facts);
}

function showGauges(gauges) {
  const build = () => make("div", {}, make("span"), make("div", { className: "bar" }, make("i")), make("b"));
  $("gauges").classList.toggle("crowded", gauges.length > FEW_GAUGES);
  const shown = rows($("gauges"), gauges.length, build);
  gauges.forEach(({ label, text, limit, share, level, signed }, at) => {
    const [name, bar, value] = shown[at].children;
    const filled = Math.max(signed ? -1 : 0, Math.min(1, share ?? 0));
    const [left, width] = signed ? [50 + 50 * Math.min(0, filled), 50 * Math.abs(filled)] : [0, 100 * filled];
    Object.assign(shown[at], {
      className: `${level}${signed ? " signed" : ""}${share === null ? " bare" : ""}`,
      title: `${label}: ${limit}`,
    });
    Object.assign(bar.firstChild.style, { left: `${left}%`, width: `${width}%` });
    write(name, label);
    write(value, text.replace(/^-/, "−"));
  });
}

function showHealth(devices) {
  const worstFirst = devices.toSorted((a, b) => (a[2] === "good") - (b[2] === "good"));
  const item = ([name, word, level]) =>
    make("li", { className: level }, level === "good" ? name : `${name} ${word}`);
  $("health").replaceChildren(...worstFirst.map(item));
}

function showSensors(sensors) {
  $("filter").hidden = !sensors.length;
  $("filter").classList.toggle("fit-only", sensors[0]?.length === 2);
  const shown = rows($("sensors"), sensors.length, () => make("tr"));
  sensors.forEach((cells, row) => {
    const boxes = rows(shown[row], cells.length, () => make("td"));
    cells.forEach(([text, level], at) => {
      boxes[at].className = level;
      write(boxes[at], text);
    });
  });
}

function showEvents(events) {
  const item = ([t_s, kind, text, level]) =>
    make(
      "li",
      { className: level },
      make("time", {}, fixed(t_s, 2)),
      make("b", {}, kind),
      make("span", {}, text),
    );
  $("events").replaceChildren(...events.toReversed().map(item));
}
