// The platform on its bearing, with its reference attitude, tilt limit, boresights and actuators.
// Directions are the rig's own. Sizes and places are only a sketch, in units of the platform's radius.

import { add, minus, ORIGIN, Painter, prism, ring, rotate, scale, unit, X, Y, Z, dot } from "./painter.js";

const AXES = [
  [X, "x", "#e58fc0"],
  [Y, "y", "#3fcf9e"],
  [Z, "z", "#60a5fa"],
];
const REFERENCE = "#e2e8f0",
  LIMIT = "#f5b041",
  SIGHT = "#5eead4",
  MOMENTUM = "#a78bfa";
const TOP = 0.07,
  FLOOR = -0.9,
  REACH = 1.28,
  MAST = 1.1;

export class Platform {
  #canvas;
  #scene;
  #pose;
  #drawn = "";
  #azimuth = 0.7;
  #elevation = 0.5;

  constructor(canvas) {
    this.#canvas = canvas;
    canvas.onpointerdown = ({ pointerId }) => canvas.setPointerCapture(pointerId);
    canvas.onpointermove = ({ buttons, movementX, movementY }) => {
      if (!buttons || !this.#pose) return;
      this.#azimuth -= movementX / 100;
      this.#elevation = Math.max(0.02, Math.min(1.5, this.#elevation + movementY / 100));
      this.show(this.#pose);
    };
  }

  begin(scene) {
    this.#scene = scene;
    this.#drawn = "";
  }

  show(pose) {
    this.#pose = pose;
    // A platform that holds still to a fraction of a pixel is not drawn again.
    const sight = [pose, this.#azimuth, this.#elevation, this.#canvas.clientWidth, this.#canvas.clientHeight];
    const rounded = JSON.stringify(sight, (_, value) =>
      typeof value === "number" ? Math.round(500 * value) : value,
    );
    if (rounded === this.#drawn) return;
    this.#drawn = rounded;
    const painter = new Painter(this.#canvas, this.#azimuth, this.#elevation, [0, 0, 0.05], 1.36);
    const inLab = (point) => rotate(pose.quat, point);
    drawStand(painter);
    const plate = () => painter.solid(turned(prism([0, 0, TOP / 2], Z, TOP, 1, 8), inLab), [112, 128, 152]);
    const ball = () => painter.ball(ORIGIN, 0.3, "#dbe3ee", "#566275");
    const load = () => {
      const items = this.#load(painter, pose, inLab);
      items
        .sort(([a], [b]) => painter.depth(inLab(b)) - painter.depth(inLab(a)))
        .forEach(([, draw]) => draw());
    };
    const fromAbove = dot(inLab(Z), painter.eye) > 0;
    for (const draw of fromAbove ? [ball, plate, load] : [load, plate, ball]) draw();
    this.#drawMarks(painter, pose, inLab);
  }

  // What stands on the plate, each as its place and a function that draws it.
  #load(painter, pose, inLab) {
    const { wheels, gimbals, thrusters } = this.#scene;
    const solid = (centre, rgb, ...shape) => [
      centre,
      () => painter.solid(turned(prism(centre, ...shape), inLab), rgb),
    ];
    const box = turned(prism([0, 0, TOP + 0.13], Z, 0.26, 0.27, 4), (point) => inLab(onDeck(pose, point)));
    const items = [[[0, 0, TOP + 0.13], () => painter.solid(box, [222, 184, 96])]];
    const places = spread([...gimbals, ...wheels]);
    pose.cmgs.forEach(({ axis, share }, at) => {
      const [centre, draw] = solid(places[at], [196, 150, 190], axis, 0.07, 0.17);
      const tip = add(centre, scale(axis, 0.5 * share));
      items.push(
        [centre, draw],
        [tip, () => Math.abs(share) > 0.2 && painter.arrow(inLab(centre), inLab(tip), MOMENTUM)],
      );
    });
    wheels.forEach((axis, at) =>
      items.push(solid(places[gimbals.length + at], [96, 176, 232], axis, 0.07, 0.18)),
    );
    thrusters.forEach(([position, direction], at) => {
      const centre = add(
        scale(unit([position[0], position[1], 0]), 0.92),
        [0, 0, TOP + 0.08],
        scale(direction, -0.07),
      );
      items.push(solid(centre, [200, 208, 220], direction, 0.11, 0.045, 10, 0.015));
      if (pose.firing[at])
        items.push(
          solid(add(centre, scale(direction, -0.23)), [255, 170, 70], direction, 0.34, 0.075, 10, 0.03),
        );
    });
    return items;
  }

  #drawMarks(painter, pose, inLab) {
    const { tilt_limit_rad: limit, sights } = this.#scene;
    if (limit) {
      const rim = ring(scale(Z, MAST * Math.cos(limit)), Z, MAST * Math.sin(limit), 48);
      painter.line(rim, LIMIT, { closed: true, fill: `${LIMIT}0d`, dash: [3, 4] });
    }
    if (pose.reference) {
      const wanted = (point) => rotate(pose.reference, point);
      painter.line(ring([0, 0, TOP], Z, 1.08, 8).map(wanted), REFERENCE, { closed: true, dash: [4, 4] });
      for (const tip of [scale(X, REACH + 0.04), scale(Z, MAST + 0.04)]) {
        painter.line(ring(wanted(tip), painter.towards, 0.055, 16), REFERENCE, { closed: true });
      }
    }
    for (const { name, quat, on } of sights) {
      const along = on === "deck" ? onDeck(pose, rotate(quat, X)) : rotate(quat, X);
      const lens = add([0, 0, TOP + 0.2], scale(along, 0.16));
      const rim = ring(add(lens, scale(along, 0.7)), along, 0.2, 4).map(inLab);
      rim.forEach((corner, at) =>
        painter.line([inLab(lens), corner, rim[(at + 1) % 4]], `${SIGHT}70`, { fill: `${SIGHT}14` }),
      );
      const aside = Math.abs(along[2]) > 0.7 ? scale(painter.right, 0.33) : scale(painter.up, -0.24);
      painter.label(add(inLab(add(lens, scale(along, 0.7))), aside), name, SIGHT);
    }
    for (const [axis, name, colour] of AXES) {
      const [from, to] =
        axis === Z ? [[0, 0, TOP + 0.26], scale(Z, MAST)] : [scale(axis, 0.93), scale(axis, REACH)];
      painter.arrow(inLab(from), inLab(to), colour);
      painter.label(inLab(add(to, scale(unit(minus(to, from)), 0.19))), name, colour);
    }
  }
}

function drawStand(painter) {
  const floor = scale(Z, FLOOR);
  painter.line(ring(floor, Z, 0.95, 48), "#2a3546", { closed: true, fill: "#161e2b" });
  for (const [axis, name] of AXES.slice(0, 2)) {
    painter.line([add(floor, scale(axis, -0.95)), add(floor, scale(axis, 0.95))], "#2a3546");
    painter.label(add(floor, scale(axis, 0.72)), `lab ${name}`, "#7686a0");
  }
  painter.solid(prism([0, 0, FLOOR + 0.03], Z, 0.06, 0.36, 28), [70, 82, 100]);
  painter.solid(prism([0, 0, -0.61], Z, 0.46, 0.13, 24), [84, 97, 118]);
  painter.solid(prism([0, 0, -0.29], Z, 0.18, 0.14, 24, 0.29), [96, 110, 132]);
}

const onDeck = ({ deck_rad }, point) => rotate([0, 0, Math.sin(deck_rad / 2), Math.cos(deck_rad / 2)], point);
const turned = (faces, turn) => faces.map((face) => face.map(turn));

// Places evenly around the plate, in the order in which the axes lean outward.
function spread(axes) {
  const bearings = axes.map(([x, y]) => Math.atan2(y, x));
  const order = bearings.map((_, at) => at).sort((a, b) => bearings[a] - bearings[b]);
  return axes.map((_, at) => {
    const angle = bearings[order[0]] + (2 * Math.PI * order.indexOf(at)) / axes.length;
    return [0.62 * Math.cos(angle), 0.62 * Math.sin(angle), TOP + 0.18];
  });
}
