// Scrolling plots. The station thins the points, and sends only those that the page does not have yet.

import { $, fixed, make, significant, write } from "./dom.js";

// None is red or amber, which are kept for limits and trouble.
const COLOURS = ["#e58fc0", "#3fcf9e", "#60a5fa", "#e2e8f0", "#a78bfa", "#5eead4", "#bef264", "#94a3b8"];
const BUCKETS = 400;
const MAX_PLOTS = 24;
const MAX_LEGEND = 8;
const MARK_COLOURS = { plain: "#8f9cb0", warn: "#fbbf24", bad: "#f87171" };
// A limit is brought into view once a line has gone this share of the way to it. Sooner would flatten the lines.
const NEARING = 0.4;

// Its legend writes markup with styles in it, which the page's security policy forbids.
Dygraph.PLUGINS = Dygraph.PLUGINS.filter((plugin) => plugin !== Dygraph.Plugins.Legend);

export class Plots {
  #catalogue = new Map();
  #charts = new Map();
  #heldS = null; // While paused or zoomed: the times shown.
  #shownS = [0, 30];
  #asked = null;
  #spanS = [0, 0];
  #liveS = 0;
  #marks = [];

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

  show({ t_s, span_s, points, marks }) {
    this.#marks = marks ?? this.#marks;
    [this.#liveS, this.#spanS] = [t_s, span_s];
    this.#shownS = this.#heldS ?? this.#window(t_s);
    for (const [name, chart] of this.#charts) {
      if (points[name])
        chart.take(points[name], this.#asked.plots[name], this.#asked.bucket_s, this.#asked.to_s ?? t_s);
      chart.draw(this.#shownS, this.#marks);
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
        new Chart(this.#catalogue.get(name), {
          zoom: (timesS) => this.#hold(timesS),
          point: (t_s) => this.#charts.forEach((chart) => chart.pointAt(t_s)),
          remove: () => this.#remove(name),
        }),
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
  #over = make("div", { className: "over" }); // Lies on the axes' area, and takes the pointer.
  #cursor = make("div", { className: "cursor", hidden: true });
  #cursorS = null;
  #shownS = [0, 1];
  #marks = [];
  #limits; // Each as its name and the value at which its line lies.

  constructor({ id, title, unit, lines, stepped, limits }, { zoom, point, remove }) {
    const colours = lines.map((_, at) => COLOURS[lines.length === 1 ? 2 : at % COLOURS.length]);
    this.#limits = limits.flatMap(([name, value, eitherWay]) =>
      (eitherWay ? [value, -value] : [value]).map((level) => [name, level]),
    );
    const bounds = limits.map(([name, value, eitherWay]) => `${name} ${eitherWay ? "±" : ""}${tick(value, 4)}`);
    this.#values = lines.slice(0, MAX_LEGEND).map(() => make("b"));
    const keys = this.#values.map((value, at) => {
      const key = make("span", {}, make("i"), lines[at], value);
      key.firstChild.style.background = colours[at];
      return key;
    });
    const close = make("button", { title: "Remove this plot", onclick: remove }, "×");
    const canvas = make("div");
    const area = make("div", { className: "fill", ondblclick: () => zoom(null) }, canvas, this.#over);
    const heading = make("h3", { title: id }, make("span", {}, title), make("small", {}, unit));
    heading.append(make("span", { className: "bounds" }, bounds.join(", ")), close);
    this.element = make("figure", {}, heading, area, make("figcaption", {}, ...keys));
    Object.assign(this.element.dataset, { plot: id, unit });
    $("plots").append(this.element);

    this.#data = [[], ...lines.map(() => [])];
    const drawCallback = (plot) => {
      const { x, y, w, h } = plot.getArea();
      Object.assign(this.#over.style, { left: `${x}px`, top: `${y}px`, width: `${w}px`, height: `${h}px` });
    };
    const labels = this.#data.map((_, at) => String(at));
    const own = { labels, colors: colours, stepPlot: stepped, drawCallback };
    own.underlayCallback = (pen, area, plot) => this.#drawLimitsAndMarks(pen, area, plot);
    this.#plot = new Dygraph(canvas, this.#rows(), { ...options(), ...own });
    this.#observer = new ResizeObserver(() => this.#plot.resize(area.clientWidth, area.clientHeight));
    this.#observer.observe(area);
    this.#followPointer(zoom, point);
  }

  #drawLimitsAndMarks(pen, { x, y, w, h }, plot) {
    const line = (path, colour, dash) => {
      pen.strokeStyle = colour;
      pen.setLineDash(dash);
      pen.stroke(new Path2D(path));
    };
    pen.save();
    pen.lineWidth = 1;
    for (const [name, value] of this.#limits) {
      const down = Math.round(plot.toDomYCoord(value)) + 0.5;
      if (down >= y && down <= y + h)
        line(`M${x} ${down}h${w}`, MARK_COLOURS[name === "stop" ? "bad" : "warn"], [6, 4]);
    }
    for (const [t_s, , , level] of this.#marks) {
      if (t_s < this.#shownS[0] || t_s > this.#shownS[1]) continue;
      const across = Math.round(plot.toDomXCoord(t_s)) + 0.5;
      line(`M${across} ${y}v${h}`, `${MARK_COLOURS[level]}${level === "plain" ? "70" : "c0"}`, [2, 3]);
      pen.fillStyle = MARK_COLOURS[level];
      pen.fill(new Path2D(`M${across - 4} ${y}h8l-4 6z`));
    }
    pen.restore();
  }

  // A drag chooses times to zoom to. dygraphs' own would be lost in the redrawing of a live plot.
  #followPointer(zoom, point) {
    const over = this.#over;
    const band = make("div", { className: "band", hidden: true });
    const across = ({ offsetX }) => Math.max(0, Math.min(offsetX, over.clientWidth));
    const timeAt = (x) => this.#shownS[0] + (x / over.clientWidth) * (this.#shownS[1] - this.#shownS[0]);
    let fromX = null;
    const chosen = (event) => [fromX, across(event)].sort((a, b) => a - b);
    const letGo = () => ([fromX, band.hidden] = [null, true]);
    over.append(band, this.#cursor);
    over.onpointerdown = (event) => {
      if (event.button !== 0) return;
      fromX = across(event);
      over.setPointerCapture(event.pointerId);
    };
    over.onpointermove = (event) => {
      point(timeAt(across(event)));
      const near = ([t_s]) => timeAt(across(event) - 5) <= t_s && t_s <= timeAt(across(event) + 5);
      const told = this.#marks.filter(near).map(([t_s, kind, text]) => `${fixed(t_s, 2)} s, ${kind}: ${text}`);
      over.title = told.slice(-5).join("\n");
      if (fromX === null) return;
      const [left, right] = chosen(event);
      Object.assign(band.style, { left: `${left}px`, width: `${right - left}px` });
      band.hidden = false;
    };
    over.onpointerup = (event) => {
      if (fromX === null) return;
      const [left, right] = chosen(event);
      if (right - left > 4 && timeAt(right) - timeAt(left) > 1e-4) zoom([timeAt(left), timeAt(right)]);
      letGo();
    };
    over.onpointercancel = letGo;
    over.onpointerleave = () => point(null);
  }

  // The legend shows the values at this time, or with null the latest.
  pointAt(t_s) {
    this.#cursorS = t_s;
    const [[fromS, toS], times] = [this.#shownS, this.#data[0]];
    this.#cursor.hidden = t_s === null || t_s < fromS || t_s > toS;
    this.#cursor.style.left = `${(100 * (t_s - fromS)) / (toS - fromS)}%`;
    const at = this.#cursor.hidden ? times.length - 1 : times.findLastIndex((t) => t <= t_s);
    this.#values.forEach((value, line) => write(value, significant(this.#data[line + 1][at])));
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

  draw([min, max], marks) {
    const state = `${min} ${max} ${this.#data[0].length} ${this.#data[0].at(-1)}`;
    if (state === this.#drawn && marks === this.#marks) return;
    [this.#drawn, this.#marks] = [state, marks];
    this.#shownS = [min, max];
    this.#plot.updateOptions({ file: this.#rows(), dateWindow: [min, max], valueRange: this.#range() });
    this.pointAt(this.#cursorS);
    this.element.dataset.times = `${min} ${max}`;
  }

  destroy() {
    this.#observer.disconnect();
    this.#plot.destroy();
    this.element.remove();
  }

  // dygraphs needs a row at least, and leaves a gap for NaN.
  #rows() {
    const times = this.#data[0].length ? this.#data[0] : [0];
    return times.map((t_s, at) => this.#data.map((column, line) => (line ? (column[at] ?? NaN) : t_s)));
  }

  // dygraphs' own range takes in zero when that is near, and is lopsided for a constant.
  #range() {
    const [[fromS, toS], [times, ...lines]] = [this.#shownS, this.#data];
    let [low, high] = [Infinity, -Infinity];
    for (const line of lines)
      line.forEach((value, at) => {
        if (value === null || times[at + 1] < fromS || times[at] > toS) return;
        [low, high] = [Math.min(low, value), Math.max(high, value)];
      });
    if (low > high) return [-1, 1];
    const near = this.#limits
      .map(([, value]) => value)
      .filter((value) => Math.max(low / value, high / value) > NEARING);
    [low, high] = [Math.min(low, ...near), Math.max(high, ...near)];
    const margin = 0.08 * (high - low) || 0.1 * Math.abs(high) || 1;
    return [low - margin, high + margin];
  }
}

function options() {
  const textPx = Math.round(0.8 * parseFloat(getComputedStyle(document.body).fontSize));
  const axis = { axisLabelFormatter: (value) => tick(value, 8), axisLabelWidth: 4.2 * textPx };
  return {
    width: 200,
    height: 100,
    rightGap: 14,
    // Without a graphics card, a line any wider takes several times as long to draw.
    strokeWidth: 1,
    highlightCircleSize: 0,
    interactionModel: {},
    gridLineColor: "#263144",
    gridLineWidth: 1,
    axisLineColor: "#263144",
    axisLabelColor: "#8794a7",
    axisLabelFontSize: textPx,
    axes: { x: { ...axis, pixelsPerLabel: 5 * textPx }, y: { ...axis, pixelsPerLabel: 1.5 * textPx } },
  };
}

function tick(value, digits) {
  const tidy = Number(value.toPrecision(digits));
  return (tidy !== 0 && Math.abs(tidy) < 1e-4 ? tidy.toExponential() : String(tidy)).replace(/^-/, "−");
}
