// Draws shaded convex solids and lines in perspective. A 2D canvas needs no WebGL, which remote desktops lack.

import { blank } from "./dom.js";

export const X = [1, 0, 0],
  Y = [0, 1, 0],
  Z = [0, 0, 1],
  ORIGIN = [0, 0, 0];
export const add = (...vectors) => vectors.reduce((a, b) => [a[0] + b[0], a[1] + b[1], a[2] + b[2]]);
export const scale = (a, factor) => [a[0] * factor, a[1] * factor, a[2] * factor];
export const minus = (a, b) => add(a, scale(b, -1));
export const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
export const cross = (a, b) => [
  a[1] * b[2] - a[2] * b[1],
  a[2] * b[0] - a[0] * b[2],
  a[0] * b[1] - a[1] * b[0],
];
export const unit = (a) => scale(a, 1 / (Math.hypot(...a) || 1));

// By a Hamilton quaternion, scalar last.
export function rotate([x, y, z, w], vector) {
  const twice = scale(cross([x, y, z], vector), 2);
  return add(vector, scale(twice, w), cross([x, y, z], twice));
}

// The corners of a regular polygon about `axis`, anticlockwise, with a side facing the first axis across it.
export function ring(centre, axis, radius, corners = 32) {
  const across = unit(Math.abs(axis[2]) > 0.9 ? cross(Y, axis) : cross(Z, axis));
  const other = cross(axis, across);
  return Array.from({ length: corners }, (_, at) => {
    const angle = (2 * Math.PI * (at + 0.5)) / corners;
    return add(centre, scale(across, radius * Math.cos(angle)), scale(other, radius * Math.sin(angle)));
  });
}

// The faces of a prism or a cut-off cone.
export function prism(centre, axis, length, radius, corners = 20, topRadius = radius) {
  const bottom = ring(add(centre, scale(axis, -length / 2)), axis, radius, corners);
  const top = ring(add(centre, scale(axis, length / 2)), axis, topRadius, corners);
  const side = (corner, at) => [corner, bottom[(at + 1) % corners], top[(at + 1) % corners], top[at]];
  return [...bottom.map(side), top, bottom.toReversed()];
}

const DISTANCE = 7;

export class Painter {
  // It fits a sphere of `radius` about `centre` into the canvas.
  constructor(canvas, azimuth, elevation, centre, radius) {
    Object.assign(this, blank(canvas));
    this.towards = [
      Math.cos(elevation) * Math.cos(azimuth),
      Math.cos(elevation) * Math.sin(azimuth),
      Math.sin(elevation),
    ];
    this.right = unit(cross(Z, this.towards));
    this.up = cross(this.towards, this.right);
    this.eye = add(centre, scale(this.towards, DISTANCE));
    this.light = unit(add(this.towards, scale(this.up, 0.9), scale(this.right, -0.6)));
    this.zoom = (DISTANCE * Math.min(this.width / 1.08, this.height)) / (2 * radius);
    Object.assign(this.pen, {
      lineJoin: "round",
      lineCap: "round",
      font: "600 0.85rem system-ui",
      textAlign: "center",
      textBaseline: "middle",
    });
  }

  depth(point) {
    return dot(minus(this.eye, point), this.towards);
  }

  project(point) {
    const [seen, size] = [minus(point, this.eye), this.zoom / this.depth(point)];
    return [this.width / 2 + size * dot(seen, this.right), this.height / 2 - size * dot(seen, this.up)];
  }

  solid(faces, rgb) {
    for (const face of faces) {
      const normal = unit(cross(minus(face[1], face[0]), minus(face[2], face[0])));
      if (dot(normal, minus(this.eye, face[0])) <= 0) continue;
      const shade = 0.38 + 0.62 * Math.max(0, dot(normal, this.light));
      const colour = `rgb(${rgb.map((part) => part * shade)})`;
      this.line(face, colour, { closed: true, fill: colour, width: 0.6 });
    }
  }

  ball(centre, radius, light, dark) {
    const [[x, y], size] = [this.project(centre), (radius * this.zoom) / this.depth(centre)];
    const gradient = this.pen.createRadialGradient(x - size / 3, y + size / 8, 0, x, y, size);
    gradient.addColorStop(0, light);
    gradient.addColorStop(1, dark);
    this.pen.fillStyle = gradient;
    this.pen.beginPath();
    this.pen.arc(x, y, size, 0, 2 * Math.PI);
    this.pen.fill();
  }

  line(points, colour, { closed = false, fill = null, width = 1, dash = [] } = {}) {
    const { pen } = this;
    pen.beginPath();
    for (const point of points) pen.lineTo(...this.project(point));
    if (closed) pen.closePath();
    Object.assign(pen, { strokeStyle: colour, fillStyle: fill, lineWidth: width });
    pen.setLineDash(dash);
    if (fill) pen.fill();
    pen.stroke();
  }

  arrow(from, to, colour, width = 2) {
    const [along, head] = [unit(minus(to, from)), 0.09];
    const [neck, side] = [add(to, scale(along, -head)), scale(unit(cross(along, this.towards)), head / 3)];
    this.line([from, neck], colour, { width });
    this.line([to, add(neck, side), minus(neck, side)], colour, { closed: true, fill: colour });
  }

  label(point, text, colour) {
    const [x, y] = this.project(point);
    const half = this.pen.measureText(text).width / 2 + 2;
    this.pen.fillStyle = colour;
    this.pen.fillText(text, Math.max(half, Math.min(this.width - half, x)), Math.max(7, y));
  }
}
