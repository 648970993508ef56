// The banner. An alarm flashes and sounds until it is acknowledged, and shows for as long as it stands.

import { $, fixed, make, rows, write } from "./dom.js";

// The pitch of each beep, and how often the group is repeated.
const TUNES = { bad: { hz: [988, 740, 988], everyMs: 1500 }, warn: { hz: [587], everyMs: 5000 } };
const BEEP_S = 0.18;

export class Alarms {
  #alarms = new Map();
  #live = false;
  #nowS = 0;
  #audio = null;
  #screen = null;
  #sounded = { level: null, ms: 0 };

  constructor() {
    $("acknowledge").onclick = () => {
      for (const [key, alarm] of this.#alarms) {
        alarm.heeded = true;
        if (alarm.over) this.#alarms.delete(key);
      }
      this.#draw();
    };
    // A browser keeps a page silent until it has been touched.
    for (const type of ["click", "keydown"]) addEventListener(type, () => this.#wake());
    document.addEventListener("visibilitychange", () => this.#wake());
    $("sound").onclick = () => this.#wake()?.then(() => this.#play(TUNES.warn));
    setInterval(() => this.#sound(), 250);
  }

  begin(live) {
    this.#live = live;
    this.#alarms.clear();
    this.#wake();
  }

  // One that ends unacknowledged stays, in silence, so that whoever heard it can find out what it was.
  show(standing, t_s = this.#nowS) {
    this.#nowS = t_s;
    for (const [key, alarm] of this.#alarms) {
      if (standing.some((each) => each.key === key)) continue;
      if (alarm.heeded || alarm.t_s == null) this.#alarms.delete(key);
      else alarm.over = true;
    }
    const name = (key) => key.split(" ")[0];
    for (const alarm of standing) {
      for (const [key, { over }] of this.#alarms)
        if (over && name(key) === name(alarm.key)) this.#alarms.delete(key);
      const heeded = !this.#live || Boolean(this.#alarms.get(alarm.key)?.heeded);
      this.#alarms.set(alarm.key, { ...alarm, heeded });
    }
    this.#draw();
  }

  #draw() {
    const rank = ({ over, level, heeded, advice }) =>
      8 * Boolean(over) + 4 * heeded + 2 * (level !== "bad") + !advice;
    const alarms = [...this.#alarms.values()].reverse().sort((a, b) => rank(a) - rank(b));
    const build = () => make("li", {}, make("span"), " ", make("small"), " ", make("b"));
    const shown = rows($("alarms"), alarms.length, build);
    alarms.forEach(({ level, what, advice, t_s, heeded, over }, at) => {
      const [cause, age, remedy] = shown[at].children;
      shown[at].className = over ? "over-now" : heeded ? level : `${level} new`;
      write(cause, sentence(what));
      write(remedy, over ? "It is over." : sentence(advice));
      // Its figures are those of that moment.
      write(age, t_s == null ? "" : `(${fixed(Math.max(0, this.#nowS - t_s), 0)} s ago)`);
    });
    $("banner").hidden = !alarms.length;
    $("acknowledge").hidden = alarms.every((alarm) => alarm.heeded);
    document.title = document.title.replace(/^(⚠ )?/, this.#loudest() ? "⚠ " : "");
    this.#sound();
  }

  #loudest() {
    const calling = [...this.#alarms.values()].filter(({ heeded, over }) => !heeded && !over);
    return Object.keys(TUNES).find((level) => calling.some((alarm) => alarm.level === level));
  }

  #sound() {
    const [level, ms] = [this.#loudest(), performance.now()];
    if (level === this.#sounded.level && !(ms - this.#sounded.ms > TUNES[level]?.everyMs)) return;
    this.#sounded = { level, ms };
    if (level) this.#play(TUNES[level]);
  }

  #play({ hz }) {
    const audio = this.#audio;
    if (audio?.state !== "running") return;
    const volume = new GainNode(audio, { gain: 0.25 });
    volume.connect(audio.destination);
    hz.forEach((frequency, at) => {
      const beep = new OscillatorNode(audio, { frequency, type: "square" });
      beep.connect(volume);
      beep.start(audio.currentTime + at * BEEP_S);
      beep.stop(audio.currentTime + (at + 0.8) * BEEP_S);
    });
  }

  #wake() {
    if (!this.#live || document.hidden) return undefined;
    // A phone that has gone to sleep sounds nothing.
    this.#screen ??= navigator.wakeLock?.request().then(
      (lock) => (lock.onrelease = () => (this.#screen = null)),
      () => (this.#screen = null),
    );
    const audio = (this.#audio ??= new AudioContext());
    audio.onstatechange = () => {
      write($("sound"), audio.state === "running" ? "Test sound" : "Turn sound on");
      $("sound").classList.toggle("warn", audio.state !== "running");
    };
    audio.onstatechange();
    return audio.resume();
  }
}

// The advice is worded for a terminal too, where a command is sent by its name.
function sentence(text) {
  const words = text.replace("send `stop`", "press STOP").replaceAll("`", "");
  return words && `${words[0].toUpperCase()}${words.slice(1)}.`;
}
