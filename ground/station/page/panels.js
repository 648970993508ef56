// The panels that only show: the header, alerts, limits, timing, devices and events.

import { $, fixed, make, rows, showFacts, significant, write } from "./dom.js";

export function begin(setup) {
  document.title = `${setup.name} · Airbearing`;
  write($("name"), setup.name);
  write(
    $("rig"),
    [setup.rig, setup.simulated && "simulated", !setup.live && "log"].filter(Boolean).join(" · "),
  );
  document.body.classList.remove("empty");
  document.querySelector(".key .limit").parentNode.classList.toggle("no-limit", !setup.scene.tilt_limit_rad);
}

export function show(setup, frame) {
  const { status, link, figures } = frame;
  const stale = Boolean(link && (link.stale || status.ended));
  document.body.classList.toggle("stale", stale);
  // The time of what is on the screen, by which a display's lag can be measured.
  document.body.dataset.time = frame.t_s;
  write($("mode"), status.mode);
  $("mode").className = status.mode;
  showHeader(setup, frame);
  showAlerts(alertsOf(frame));
  showFacts(
    $("angles"),
    ["yaw", "pitch", "roll"].map((name, at) => [name, `${fixed(figures.angles_deg?.[at], 2)}°`]),
  );
  showTiming(figures, link);
  showGauges(frame.gauges);
  write($("saturated"), figures.saturated ? "torque saturated" : "");
  if (frame.health) showHealth(frame.health);
  if (frame.events) showEvents(frame.events);
}

export function showTrouble(text) {
  document.body.classList.add("stale");
  showAlerts([["warn", text]]);
}

function showHeader(setup, { status, link, figures, t_s }) {
  const armed = status.mode === "armed";
  const faults = Object.keys(status.faults).length;
  const facts = [
    [
      setup.live ? "time" : "time in the log",
      `${fixed(t_s, 1)}${setup.duration_s ? ` / ${setup.duration_s}` : ""} s`,
    ],
    ["guidance", armed ? status.guidance : "–"],
    [status.actuators ? `law, on ${status.actuators}` : "law", status.law || "–", "wide"],
    ["error", armed ? `${significant(figures.error_deg)}°` : "–"],
    ["rate", `${fixed(figures.rate_deg_s, 2)}°/s`],
    ["faults", faults ? String(faults) : "none", faults ? "bad" : "good"],
  ];
  if (link) {
    const age = link.age_s < 1 ? `${fixed(link.age_s * 1000, 0)} ms` : `${fixed(link.age_s, 0)} s`;
    facts.push(["link age", status.ended ? "ended" : age, status.ended ? "" : link.stale ? "bad" : "good"]);
  }
  showFacts($("facts"), facts);
}

function alertsOf({ status, link }) {
  const [first, ...others] = Object.entries(status.faults);
  const more = others.length
    ? `. Then: ${[...new Set(others.map(([name]) => name.split(" ")[0]))].join(", ")}`
    : "";
  const alerts = first ? [["bad", `Fault ${first[0].split(" ")[0]}: ${first[1]}${more}`]] : [];
  if (link?.lost_on_board)
    alerts.push(["bad", `${link.lost_on_board} ticks are missing from the on-board log.`]);
  if (link && status.ended) {
    alerts.unshift(["plain", "The run has ended. This page will follow the next one."]);
  } else if (link?.stale) {
    alerts.unshift([
      "warn",
      `No telemetry for ${fixed(link.age_s, 0)} s. What is shown is old, and the platform may still be moving.`,
    ]);
  }
  return alerts;
}

function showAlerts(alerts) {
  const shown = rows($("alerts"), alerts.length, () => make("p"));
  alerts.forEach(([level, text], at) => {
    shown[at].className = level;
    write(shown[at], text);
  });
}

function showTiming({ rate_hz, timing }, link) {
  write(
    $("loop-rate"),
    `${rate_hz} Hz${link?.lost_on_the_way ? `, ${link.lost_on_the_way} ticks not received` : ""}`,
  );
  if (!timing) return showFacts($("timing"), [["pacing", "lockstep"]]);
  const level = (us) => (us > 0.5e6 / rate_hz ? "warn" : "");
  showFacts($("timing"), [
    ["work", `${fixed(timing.work_us, 0)} µs`, level(timing.work_us)],
    ["worst late", `${fixed(timing.late_us, 0)} µs`, level(timing.late_us)],
    ["missed", String(timing.missed), timing.missed ? "warn" : ""],
  ]);
}

function showGauges(gauges) {
  const build = () => make("div", {}, make("span"), make("div", { className: "bar" }, make("i")), make("b"));
  const shown = rows($("gauges"), gauges.length, build);
  gauges.forEach(({ label, text, limit, share, level, signed }, at) => {
    const [name, bar, value] = shown[at].children;
    const filled = Math.max(signed ? -1 : 0, Math.min(1, share ?? 0));
    const [left, width] = signed ? [50 + 50 * Math.min(0, filled), 50 * Math.abs(filled)] : [0, 100 * filled];
    Object.assign(shown[at], {
      className: `${level}${signed ? " signed" : ""}`,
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
