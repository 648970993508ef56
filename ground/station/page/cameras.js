// Each camera's picture with the tracker's marks or, where there is none, the spots that it reported.

import { $, blank, make, write } from "./dom.js";

const LEVELS = { lock: "good", coast: "warn", lost: "bad", frozen: "bad" };

export class Cameras {
  // Of the pictures on the screen, by camera, so that the station sends only new ones.
  stamps = {};
  #views = [];

  begin(cameras) {
    this.stamps = {};
    this.#views = cameras.map(({ name, size_px: [width, height] }) => {
      const [image, canvas, state] = [
        make("img", { alt: `${name}'s picture`, hidden: true }),
        make("canvas"),
        make("b"),
      ];
      const figure = make("figure", {}, canvas, image, make("figcaption", {}, make("span", {}, name), state));
      Object.assign(figure.style, { aspectRatio: `${width} / ${height}`, flexGrow: (10 * width) / height });
      return { name, figure, image, canvas, state };
    });
    $("camera-panel").hidden = !cameras.length;
    $("cameras").replaceChildren(...this.#views.map((view) => view.figure));
  }

  show(cameras) {
    cameras.forEach((camera, at) => {
      const { name, figure, image, canvas, state } = this.#views[at];
      write(state, camera.stale ? "old picture" : camera.state);
      state.className = camera.stale ? "bad" : (LEVELS[camera.state] ?? "");
      figure.classList.toggle("old", Boolean(camera.stale));
      if (camera.jpeg) {
        Object.assign(image, { src: `data:image/jpeg;base64,${camera.jpeg}`, hidden: false });
        this.stamps[name] = camera.stamp;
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
  pen.strokeStyle = state === "lock" ? "#4ade80" : "#fbbf24";
  for (const [x, y] of spots) {
    pen.beginPath();
    pen.arc(width * (0.5 + x), height / 2 + width * y, 4, 0, 2 * Math.PI);
    pen.stroke();
  }
}
