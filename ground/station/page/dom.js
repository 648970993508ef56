// Small helpers. Text only ever enters the page as text nodes and attribute values, never as markup.

export const $ = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Keeps `count` children in `parent`, so that a list that is redrawn ten times a second is not rebuilt.
export function rows(parent, count, build) {
  while (parent.children.length > count) parent.lastChild.remove();
  while (parent.children.length < count) parent.append(build());
  return parent.children;
}

// Each fact is [label, value, level].
export function showFacts(list, facts) {
  const shown = rows(list, facts.length, () => make("div", {}, make("dt"), make("dd")));
  facts.forEach(([label, value, level], at) => {
    write(shown[at].firstChild, label);
    write(shown[at].lastChild, value);
    shown[at].className = level ?? "";
  });
}

export function fixed(value, digits) {
  if (value == null) return "–";
  const text = value.toFixed(digits);
  return Number(text) === 0 ? text.replace("-", "") : text.replace("-", "−");
}

export function significant(value, digits = 3) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size === 0) return "0";
  if (size < 1e-3 || size >= 1e6) return value.toExponential(1).replace(/^-/, "−");
  return fixed(value, Math.max(0, digits - 1 - Math.floor(Math.log10(size))));
}

// A canvas's 2D context, cleared and measured in CSS pixels.
export function blank(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down)
    Object.assign(canvas, { width: across, height: down });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return { pen, width, height };
}
