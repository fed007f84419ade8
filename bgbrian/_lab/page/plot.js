// Axes, lines and marks in SVG, drawn at the size of their box so that text is never scaled.

function add(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const node = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function format(value, decimals) {
  if (!Number.isFinite(value)) return "–";
  const text = decimals === undefined ? String(Number(value.toPrecision(6))) : value.toFixed(decimals);
  return text.replace("-", Number(text) ? "−" : "");
}

// "h_T" with T lowered.
function addSymbol(text, label) {
  const [, base, index = "", rest = ""] = label.match(/^([^_]*)(?:_(\w+))?(.*)$/);
  add(text, "tspan", {}, base);
  if (!index) return;
  add(text, "tspan", { dy: "0.3em", class: "index" }, index);
  add(text, "tspan", { dy: "-0.24em" }, rest);
}

function scale([from, to], [start, end]) {
  const place = (value) => start + ((value - from) / (to - from)) * (end - start);
  return Object.assign(place, { from, to, start, end });
}

function ticks({ from, to, start, end }, spacing) {
  const rough = (to - from) / Math.max(1.5, Math.abs(end - start) / spacing);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(from / step - 1e-9);
  return Array.from({ length: Math.floor(to / step + 1e-9) - first + 1 }, (_, k) => (first + k) * step);
}

// The range that holds `least` and every value.
function extent(least, ...arrays) {
  let [low, high] = least;
  for (const values of arrays) {
    for (let k = 0; k < values.length; k++) {
      low = Math.min(low, values[k]);
      high = Math.max(high, values[k]);
    }
  }
  return [low, high];
}

// Empties a box, and gives its SVG with the edges of the room inside the axes.
function sheet(box, description) {
  const { clientWidth: width, clientHeight: height } = box;
  const em = parseFloat(getComputedStyle(box).fontSize);
  box.replaceChildren();
  const svg = add(box, "svg", { width, height, role: "img", "aria-label": description });
  return { svg, em, left: 4.3 * em, right: width - 1.3 * em, top: 0.7 * em, bottom: height - 3 * em };
}

function xAxis({ svg, em, bottom }, x, label) {
  add(svg, "path", { d: `M${x.start},${bottom}H${x.end}`, class: "axis" });
  for (const value of ticks(x, 3.6 * em)) {
    add(svg, "path", { d: `M${x(value)},${bottom}v4`, class: "axis" });
    add(svg, "text", { x: x(value), y: bottom + 1.3 * em, class: "tick middle" }, format(value));
  }
  add(svg, "text", { x: (x.start + x.end) / 2, y: bottom + 2.7 * em, class: "middle" }, label);
}

function yAxis({ svg, em, left, right }, y, label) {
  for (const value of ticks(y, 1.9 * em)) {
    add(svg, "path", { d: `M${left},${y(value)}H${right}`, class: "grid" });
    add(svg, "text", { x: left - 0.5 * em, y: y(value) + 0.35 * em, class: "tick end" }, format(value));
  }
  const transform = `translate(${em},${(y.start + y.end) / 2}) rotate(-90)`;
  addSymbol(add(svg, "text", { transform, class: "middle" }), label);
}

// Points within a pixel of the last one drawn are left out, which keeps every peak.
function line(svg, count, xAt, yAt, style) {
  let [path, lastX, lastY] = ["", NaN, NaN];
  for (let k = 0; k < count; k++) {
    const [x, y] = [xAt(k), yAt(k)];
    if (Math.abs(x - lastX) + Math.abs(y - lastY) < 1) continue;
    path += `${path ? "L" : "M"}${x.toFixed(1)},${y.toFixed(1)}`;
    [lastX, lastY] = [x, y];
  }
  add(svg, "path", { d: path, class: `line ${style}` });
}

// Each kind of mark has its own shape as well as its own colour.
const SHAPES = {
  relayed: "M-5,0a5,5 0 1,0 10,0a5,5 0 1,0 -10,0",
  missed: "M-4.5,-4.5l9,9m0,-9l-9,9",
  rebound: "M-5.5,-4.5h11l-5.5,10z",
  start: "M-4,-4h8v8h-8z",
  release: "M0,-6l6,6l-6,6l-6,-6z",
  here: "M-9,-9h18v18h-18z",
};

function mark({ svg, em }, kind, x, y) {
  add(svg, "path", { d: SHAPES[kind], transform: `translate(${x},${y}) scale(${em / 14})`, class: `mark ${kind}` });
}

// Entries are [kind of mark or style of line, words].
function legend(list, entries) {
  list.replaceChildren();
  for (const [kind, words] of entries) {
    const item = add(list, "li");
    const isMark = kind in SHAPES;
    const svg = add(item, "svg", { viewBox: isMark ? "-10 -10 20 20" : "-16 -10 32 20", "aria-hidden": true });
    add(svg, "path", isMark ? { d: SHAPES[kind], class: `mark ${kind}` } : { d: "M-15,0h30", class: `line ${kind}` });
    add(item, "span", {}, words);
  }
}
