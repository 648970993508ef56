// Each camera's picture with the tracker's marks or, where there is none, the spots that it reported.

import { $, blank, make, write } from "./dom.js";

const LEVELS = { coast: "warn", lost: "bad", frozen: "bad" };

export class Cameras {
  // Of the pictures on the screen, by camera, so that the station sends only new ones.
  stamps = {};
  #views = [];

  // The view that takes the plots' place, if any.
  enlarged = null;

  constructor() {
    $("shrink").onclick = () => this.enlarge(null);
  }

  enlarge(chosen) {
    this.enlarged = chosen;
    const small = this.#views.filter((view) => view !== chosen);
    $("cameras").replaceChildren(...small.map((view) => view.figure));
    $("stage").replaceChildren(...(chosen ? [chosen.figure] : []));
    $("rejected").replaceChildren(...(chosen ? [chosen.rejected] : []));
    $("camera-panel").hidden = !small.length;
    $("large-camera").hidden = !chosen;
    if (chosen) $("large-camera").scrollIntoView({ block: "nearest" });
  }

  begin(cameras) {
    this.stamps = {};
    this.#views = cameras.map(({ name, size_px: [width, height] }) => {
      const [image, canvas, state] = [
        make("img", { alt: `${name}'s picture`, hidden: true }),
        make("canvas"),
        make("b"),
      ];
      const caption = make("figcaption", {}, make("span", {}, name), state);
      const figure = make("figure", { className: "camera", role: "button", tabIndex: 0 }, canvas, image, caption);
      figure.style.setProperty("--shape", width / height);
      const view = { name, figure, image, canvas, state, rejected: make("ul") };
      figure.onclick = () => this.enlarge(view === this.enlarged ? null : view);
      figure.onkeydown = ({ key }) => key === "Enter" && figure.click();
      return view;
    });
    this.enlarge(null);
  }

  show(cameras) {
    cameras.forEach((camera, at) => {
      const { name, figure, image, canvas, state, rejected } = this.#views[at];
      write(state, camera.stale ? "old picture" : camera.state);
      state.className = camera.stale ? "bad" : (LEVELS[camera.state] ?? "");
      figure.classList.toggle("old", Boolean(camera.stale));
      if (camera.jpeg) {
        Object.assign(image, { src: `data:image/jpeg;base64,${camera.jpeg}`, hidden: false });
        this.stamps[name] = camera.stamp;
        const lines = camera.rejected.map(([x, y, why]) => `${x}, ${y}: ${why}`);
        rejected.replaceChildren(...(lines.length ? lines : ["nothing"]).map((line) => make("li", {}, line)));
      }
      if (image.hidden) drawSpots(canvas, camera);
    });
  }
}

// A spot is given from the picture's centre, in picture widths.
function drawSpots(canvas, { spots, state }) {
  const { pen, width, height } = blank(canvas);
  pen.strokeStyle = "#4a5568";
  pen.stroke(new Path2D(`M${width / 2 - 5} ${height / 2}h10m-5 -5v10`));
  pen.strokeStyle = state === "lock" ? "#56b4e9" : "#fbbf24";
  for (const [x, y] of spots) {
    pen.beginPath();
    pen.arc(width * (0.5 + x), height / 2 + width * y, 4, 0, 2 * Math.PI);
    pen.stroke();
  }
}
