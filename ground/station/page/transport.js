// The time slider of a log.

import { $, fixed, make, write } from "./dom.js";

export class Transport {
  #endS = null;
  #lastMs = null;

  constructor() {
    $("play").onclick = () => {
      if (this.#lastMs === null && this.now() >= this.#endS - 1e-6) $("slider").value = 0;
      this.#setPlaying(this.#lastMs === null);
    };
  }

  begin({ live, marks }, [, endS]) {
    $("transport").hidden = live;
    this.#endS = live ? null : endS;
    Object.assign($("slider"), { max: endS, value: endS });
    const mark = ([t_s, kind, text, level]) => {
      const button = make("button", { className: level, title: `${fixed(t_s, 2)} s, ${kind}: ${text}` });
      button.style.left = `${(100 * t_s) / endS}%`;
      button.onclick = () => ($("slider").value = t_s);
      return button;
    };
    $("marks").replaceChildren(...marks.map(mark));
  }

  // The time to show; null in a live run.
  now() {
    if (this.#endS === null) return null;
    if (this.#lastMs !== null) {
      $("slider").valueAsNumber += ((performance.now() - this.#lastMs) / 1000) * Number($("speed").value);
      this.#setPlaying($("slider").valueAsNumber < this.#endS - 1e-6);
    }
    return $("slider").valueAsNumber;
  }

  #setPlaying(playing) {
    this.#lastMs = playing ? performance.now() : null;
    write($("play"), playing ? "Pause" : "Play");
  }
}
