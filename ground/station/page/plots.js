// Scrolling plots. The station thins the points, and sends only those that the page does not have yet.

import { $, make, significant, write } from "./dom.js";
import { uPlot } from "./uplot.js";

const AXIS_COLOURS = { x: "#f87171", y: "#4ade80", z: "#60a5fa" };
const COLOURS = ["#56b4e9", "#f5b041", "#3fcf9e", "#e58fc0", "#a78bfa", "#f0e442", "#fb7c4c", "#cbd5e1"];
const BUCKETS = 400;
const MAX_PLOTS = 24;
const MAX_LEGEND = 8;

export class Plots {
  #catalogue = new Map();
  #charts = new Map();
  #heldS = null; // While paused or zoomed: the times shown.
  #shownS = [0, 30];
  #asked = null;
  #spanS = [0, 0];
  #liveS = 0;

  constructor() {
    $("pause").onclick = () => this.#hold(this.#heldS ? null : this.#shownS);
    $("span").onchange = () => this.#hold(null);
    $("add-plot").onchange = ({ target }) => {
      this.#add(target.value)?.element.scrollIntoView({ block: "nearest" });
      target.value = "";
    };
  }

  begin({ plots, first_plots }) {
    const sameRig = plots.map((plot) => plot.id).join() === [...this.#catalogue.keys()].join();
    const names = sameRig ? [...this.#charts.keys()] : first_plots;
    for (const name of [...this.#charts.keys()]) this.#remove(name);
    this.#catalogue = new Map(plots.map((plot) => [plot.id, plot]));
    names.forEach((name) => this.#add(name));
    const option = ({ id, field }) => new Option(field, id);
    const groups = [...Map.groupBy(plots, (plot) => plot.channel)];
    const listed = groups.map(([label, members]) => make("optgroup", { label }, ...members.map(option)));
    $("add-plot").replaceChildren(new Option("Add a plot…", ""), ...listed);
    this.#hold(null);
    this.#asked = null;
  }

  // The plots' part of a request for a frame, at a log's time or else live.
  wanted(t_s) {
    const [fromS, toS] = this.#heldS ?? this.#window(t_s ?? this.#liveS);
    // A power of two, so that the edges of buckets are exact here and in the station.
    const bucket_s = 2 ** Math.round(Math.log2((toS - fromS) / BUCKETS));
    const plots = {};
    for (const [name, chart] of this.#charts) {
      const needS = chart.needs(fromS, Math.min(toS, t_s ?? toS), bucket_s, Boolean(this.#heldS));
      if (needS !== null) plots[name] = needS;
    }
    this.#asked = { plots, bucket_s, to_s: this.#heldS && Math.min(toS, t_s ?? toS) };
    return this.#asked;
  }

  show({ t_s, span_s, points }) {
    [this.#liveS, this.#spanS] = [t_s, span_s];
    this.#shownS = this.#heldS ?? this.#window(t_s);
    for (const [name, chart] of this.#charts) {
      if (points[name])
        chart.take(points[name], this.#asked.plots[name], this.#asked.bucket_s, this.#asked.to_s ?? t_s);
      chart.draw(this.#shownS);
    }
  }

  #window(t_s) {
    const spanS = Number($("span").value);
    if (spanS === Infinity) return [this.#spanS[0], Math.max(this.#spanS[1], this.#spanS[0] + 1)];
    return t_s < spanS ? [0, spanS] : [t_s - spanS, t_s];
  }

  #hold(timesS) {
    this.#heldS = timesS;
    write($("pause"), timesS ? "Resume" : "Pause");
    $("pause").classList.toggle("primary", Boolean(timesS));
  }

  #add(name) {
    if (!this.#charts.has(name) && this.#charts.size < MAX_PLOTS) {
      this.#charts.set(
        name,
        new Chart(
          this.#catalogue.get(name),
          (timesS) => this.#hold(timesS),
          () => this.#remove(name),
        ),
      );
    }
    return this.#charts.get(name);
  }

  #remove(name) {
    this.#charts.get(name).destroy();
    this.#charts.delete(name);
  }
}

class Chart {
  #data;
  #have = null; // The times that `#data` covers, and its bucket.
  #drawn = "";
  #plot;
  #values;
  #observer;

  constructor({ id, title, unit, lines, stepped }, zoom, remove) {
    const colours = lines.map(
      (line, at) => (lines.length <= 4 && AXIS_COLOURS[line]) || COLOURS[at % COLOURS.length],
    );
    this.#values = lines.slice(0, MAX_LEGEND).map(() => make("b"));
    const keys = this.#values.map((value, at) => {
      const key = make("span", {}, make("i"), lines[at], value);
      key.firstChild.style.background = colours[at];
      return key;
    });
    const close = make("button", { title: "Remove this plot", onclick: remove }, "×");
    const area = make("div", { className: "fill", ondblclick: () => zoom(null) });
    const heading = make("h3", { title: id }, make("span", {}, title), make("small", {}, unit), close);
    this.element = make("figure", {}, heading, area, make("figcaption", {}, ...keys));
    Object.assign(this.element.dataset, { plot: id, unit });
    $("plots").append(this.element);

    this.#data = [[], ...lines.map(() => [])];
    const paths = stepped ? uPlot.paths.stepped({ align: 1 }) : undefined;
    // Without a graphics card, a line any wider takes several times as long to draw.
    const series = colours.map((stroke) => ({ stroke, width: 1, paths, points: { show: false } }));
    const setSelect = (plot) => {
      const { left, width } = plot.select;
      const timesS = [plot.posToVal(left, "x"), plot.posToVal(left + width, "x")];
      if (width > 4 && timesS[1] - timesS[0] > 1e-4) zoom(timesS);
      plot.setSelect({ width: 0, height: 0 }, false);
    };
    const hooks = { setSelect: [setSelect], setCursor: [() => this.#showValues()] };
    this.#plot = new uPlot({ ...options(), series: [{}, ...series], hooks }, this.#data, area);
    this.#observer = new ResizeObserver(() =>
      this.#plot.setSize({ width: area.clientWidth, height: area.clientHeight }),
    );
    this.#observer.observe(area);
  }

  // The time from which points are needed to show this window; null if there is no need.
  needs(fromS, toS, bucketS, held) {
    const have = this.#have;
    const edge = (t_s) => Math.floor(t_s / bucketS) * bucketS;
    if (!have || have.bucketS !== bucketS || fromS < have.fromS || fromS > have.toS || toS < have.toS)
      return edge(fromS);
    return held && toS === have.toS
      ? null
      : edge(Math.max(fromS, Math.min(have.toS, this.#data[0].at(-1) ?? 0)));
  }

  take(points, fromS, bucketS, toS) {
    const joins = this.#have?.bucketS === bucketS && this.#have.fromS <= fromS && fromS <= this.#have.toS;
    const oldestS = Math.max(joins ? this.#have.fromS : fromS, toS - 2 * BUCKETS * bucketS);
    const times = this.#data[0];
    const [first, end] = joins
      ? [oldestS, fromS].map((t_s) => times.findLastIndex((t) => t < t_s) + 1)
      : [0, 0];
    this.#data = this.#data.map((column, at) => column.slice(first, end).concat(points[at]));
    this.#have = { fromS: oldestS, toS, bucketS };
  }

  draw([min, max]) {
    const state = `${min} ${max} ${this.#data[0].length} ${this.#data[0].at(-1)}`;
    if (state === this.#drawn) return;
    this.#drawn = state;
    this.#plot.batch(() => {
      this.#plot.setData(this.#data, false);
      this.#plot.setScale("x", { min, max });
    });
    this.#showValues();
    this.element.dataset.times = `${min} ${max}`;
  }

  destroy() {
    this.#observer.disconnect();
    this.#plot.destroy();
    this.element.remove();
  }

  #showValues() {
    const at = this.#plot?.cursor.idx ?? this.#data[0].length - 1;
    this.#values.forEach((value, line) => write(value, significant(this.#data[line + 1][at])));
  }
}

function options() {
  const textPx = Math.round(0.8 * parseFloat(getComputedStyle(document.body).fontSize));
  const grid = { stroke: "#212a38", width: 1 };
  const axis = { stroke: "#8794a7", font: `${textPx}px system-ui`, gap: 3, grid, ticks: { show: false } };
  const ticks = (_, values) => values.map((value) => tick(value));
  const range = (_, min, max) => (!min && !max ? [-1, 1] : uPlot.rangeNum(min, max, 0.08, true));
  return {
    width: 200,
    height: 100,
    padding: [6, 10, 0, 0],
    legend: { show: false },
    cursor: {
      y: false,
      drag: { x: true, y: false, setScale: false },
      sync: { key: "time", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
      points: { size: 5 },
      bind: { dblclick: () => null },
    },
    scales: { x: { time: false }, y: { range } },
    axes: [
      { ...axis, size: textPx + 8, space: 5 * textPx, values: ticks },
      { ...axis, size: 4.6 * textPx, space: 2.2 * textPx, values: ticks },
    ],
  };
}

function tick(value) {
  const tidy = Number(value.toPrecision(8));
  return (tidy !== 0 && Math.abs(tidy) < 1e-4 ? tidy.toExponential() : String(tidy)).replace(/^-/, "−");
}
