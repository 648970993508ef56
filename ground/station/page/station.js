// Keeps the page joined to the station, and hands each frame to the panels.

import { Alarms } from "./alarms.js";
import { Cameras } from "./cameras.js";
import { Commands } from "./commands.js";
import { $, fixed } from "./dom.js";
import * as panels from "./panels.js";
import { Platform } from "./platform.js";
import { Plots } from "./plots.js";
import { Transport } from "./transport.js";

const FRAME_MS = 90;
const SILENCE_MS = 1500;
const RETRY_MS = 1000;
const UNSEEN_MS = 400;

let socket, setup, frame;
let heardMs = performance.now();
let askedMs = 0;

const platform = new Platform($("platform"));
const alarms = new Alarms();
const cameras = new Cameras();
const plots = new Plots();
const transport = new Transport();
const commands = new Commands(
  (name, typed) =>
    post({ type: "command", record: setup?.record ?? "", stamp_s: frame?.stamp_s ?? 0, name, typed }),
  () => post({ type: "save", t_s: transport.now() }),
);

// Esc that is meant for a text box or a picture must not let go of a moving platform.
addEventListener(
  "keydown",
  ({ key, repeat, target }) => {
    if (key !== "Escape" || repeat) return;
    if (target.matches("input, select")) target.blur();
    else if (cameras.enlarged) cameras.enlarge(null);
    else if (setup?.live !== false) commands.halt("safe");
  },
  true,
);

// Nothing is ever queued: a command that cannot go now does not go.
function post(message) {
  const open = socket.readyState === WebSocket.OPEN;
  if (open) socket.send(JSON.stringify(message));
  return open;
}

function look() {
  askedMs = performance.now();
  const t_s = transport.now();
  const filter = { topic: $("topic").value, find: $("find").value };
  post({ type: "look", t_s, pictures: cameras.stamps, ...filter, ...plots.wanted(t_s) });
}

// A page that is out of sight is never painted, and must still sound its alarms.
function afterPaint(act) {
  let waiting = true;
  const once = () => {
    if (waiting) act();
    waiting = false;
  };
  requestAnimationFrame(once);
  setTimeout(once, UNSEEN_MS);
}

// Losing sight of a run is an alarm of its own, beside the last that were known.
function showBlind(what) {
  panels.showBlind();
  const flying = setup?.live && frame?.status && !frame.status.ended;
  panels.showNotice(flying ? "" : `${what}.`);
  const advice = "what is shown is old, and the platform may still be moving";
  if (flying) alarms.show([...frame.banners, { key: "blind", level: "bad", what, advice }], frame.t_s);
}

function showAlarms({ banners, link, status, t_s }) {
  if (link?.lost_on_board) {
    const what = `${link.lost_on_board} ticks are missing from the on-board log`;
    banners.push({ key: "gap", level: "warn", what, advice: "" });
  }
  // A hiccup turns the screen grey at once, but is not worth a siren.
  if (link?.stale && !status.ended && 1000 * link.age_s > SILENCE_MS)
    return showBlind(`No telemetry for ${fixed(link.age_s, 0)} s`);
  panels.showNotice(link && status.ended ? "The run has ended. This page will follow the next one." : "");
  return alarms.show(banners, t_s);
}

function begin(next) {
  const sameRun = next.record === setup?.record;
  setup = next;
  document.body.classList.toggle("playback", !setup.live);
  document.body.classList.toggle("live", setup.live);
  // A log takes no commands, which leaves their room to its events.
  if (!setup.live) $("operate").after($("event-panel"));
  panels.begin(setup);
  platform.begin(setup.scene);
  cameras.begin(setup.scene.cameras);
  plots.begin(setup);
  commands.begin(setup);
  if (sameRun) return;
  alarms.begin(setup.live);
  transport.begin(setup, frame.span_s);
}

function show(next) {
  frame = next;
  if (frame.waiting) return showBlind(`Waiting for a run: ${frame.waiting}`);
  if (frame.setup) begin(frame.setup);
  panels.show(setup, frame);
  showAlarms(frame);
  platform.show(frame.pose);
  cameras.show(frame.cameras);
  plots.show(frame);
  commands.show(frame);
}

function connect() {
  const address = new URL("socket", import.meta.url);
  address.protocol = "ws:";
  const opened = (socket = new WebSocket(address));
  socket.onopen = look;
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    heardMs = performance.now();
    if (message.type === "saved") return commands.showSaved(message.text);
    setTimeout(() => afterPaint(() => socket === opened && look()), askedMs + FRAME_MS - heardMs);
    show(message);
  };
  socket.onclose = ({ reason }) => {
    const closed = frame?.status?.ended && setup.live ? "The run has ended, and the station has closed" : "";
    showBlind(reason || closed || "The station has gone. A new one prints a new address");
    setTimeout(connect, RETRY_MS);
  };
}

setInterval(() => {
  const waitedMs = performance.now() - askedMs;
  if (socket.readyState === WebSocket.OPEN && askedMs > heardMs && waitedMs > SILENCE_MS) {
    showBlind(setup?.live === false ? "Reading the log" : "The station is not answering");
  }
}, 250);

connect();
