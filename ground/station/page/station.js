// Keeps the page joined to the station, and hands each frame to the panels.

import { Cameras } from "./cameras.js";
import { Commands } from "./commands.js";
import { $ } from "./dom.js";
import * as panels from "./panels.js";
import { Platform } from "./platform.js";
import { Plots } from "./plots.js";
import { Transport } from "./transport.js";

const FRAME_MS = 90;
const SILENCE_MS = 1500;
const RETRY_MS = 1000;

let socket, setup, frame;
let heardMs = performance.now();
let askedMs = 0;

const platform = new Platform($("platform"));
const cameras = new Cameras();
const plots = new Plots();
const transport = new Transport();
const commands = new Commands(
  (name, typed) =>
    post({ type: "command", record: setup?.record ?? "", stamp_s: frame?.stamp_s ?? 0, name, typed }),
  () => post({ type: "save", t_s: transport.now() }),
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
  post({ type: "look", t_s, pictures: cameras.stamps, ...plots.wanted(t_s) });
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
  if (!sameRun) transport.begin(setup, frame.span_s);
}

function show(next) {
  frame = next;
  if (frame.waiting) return panels.showTrouble(`Waiting for a run: ${frame.waiting}.`);
  if (frame.setup) begin(frame.setup);
  panels.show(setup, frame);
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
    setTimeout(() => requestAnimationFrame(() => socket === opened && look()), askedMs + FRAME_MS - heardMs);
    show(message);
  };
  socket.onclose = ({ reason }) => {
    const closed = frame?.status?.ended && setup.live ? "The run has ended, and the station has closed." : "";
    panels.showTrouble(reason || closed || "The station has gone. A new one prints a new address.");
    setTimeout(connect, RETRY_MS);
  };
}

setInterval(() => {
  const waitedMs = performance.now() - askedMs;
  if (socket.readyState === WebSocket.OPEN && askedMs > heardMs && waitedMs > SILENCE_MS) {
    panels.showTrouble(setup?.live === false ? "Reading the log…" : "The station is not answering.");
  }
}, 250);

connect();
