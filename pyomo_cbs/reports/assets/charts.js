// Draws the panels that charts.py describes. A value that is not finite arrives as null.

const LETTER = 6.6; // the usual width of one, in pixels
const MOST_HINTED = 300; // points of a series that show their values under the pointer

function add(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

/** A text that is cut to so many pixels, and is whole under the pointer. */
function addText(svg, attributes, text, room = Infinity) {
  const letters = [...text];
  const most = Math.max(Math.floor(room / LETTER), 3);
  if (letters.length <= most) return add(svg, "text", attributes, text);
  add(add(svg, "text", attributes, letters.slice(0, most - 1).join("") + "…"), "title", {}, text);
}

function rounded(value, digits) {
  return Number(value.toPrecision(digits));
}

/** Each tick with its text. If one is much shorter with an exponent, all have one. */
function withTexts(ticks) {
  const scientific = (tick) => tick.toExponential().replace("e+0", "").replace("e+", "e");
  const isLong = (tick) => String(tick).includes("e") || String(tick).length > scientific(tick).length + 3;
  const text = ticks.some(isLong) ? scientific : String;
  return ticks.map((tick) => [tick, text(tick)]);
}

function extent(values) {
  const known = values.filter((value) => value !== null);
  if (!known.length) return [1, 1];
  return [known.reduce((a, b) => Math.min(a, b)), known.reduce((a, b) => Math.max(a, b))];
}

function linearTicks(low, high, count, whole) {
  const wanted = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(wanted));
  const factor = [1, 2, 5, 10].find((each) => each * decade * 1.4 >= wanted);
  const step = Math.max(decade * factor, whole ? 1 : 0);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, k) => rounded((first + k) * step, 14));
}

function logTicks(low, high, count) {
  const [first, last] = [Math.floor(Math.log10(low)), Math.ceil(Math.log10(high))];
  const decades = Math.log10(high / low);
  if (decades < 1) return linearTicks(low, high, count);
  const stride = Math.ceil(decades / count / 1.3);
  const ticks = [];
  for (let power = Math.floor(first / stride) * stride; power <= last; power += stride) {
    for (const factor of 2 * decades < count + 1 ? [1, 2, 5] : [1]) ticks.push(Number(`${factor}e${power}`));
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

/** The ticks of an axis that is so many pixels long, and the share of it at which a value lies. */
function scaleOf(axis, values, length, spacing, foot = 0) {
  const [forward, back] = axis.log ? [Math.log10, (t) => 10 ** t] : [Number, Number];
  const labels = axis.labels ?? [];
  let [start, end] = (axis.limits ?? (labels.length ? [-0.5, labels.length - 0.5] : extent(values))).map(forward);
  if (!axis.limits && !labels.length) {
    const size = Math.max(Math.abs(start), Math.abs(end));
    const margin = end - start > 1e-12 * size ? 0.05 * (end - start) : axis.log ? 0.5 : 0.1 * size || 1;
    [start, end] = [start - margin * (1 + foot), end + margin];
  }
  const [low, high] = extent([back(start), back(end)]);
  const count = Math.max(length / spacing, 2.5);
  const stride = Math.ceil(labels.length / (length / 16));
  const ticks = labels.length
    ? labels.map((label, place) => [place, label]).filter(([place]) => place % stride === 0)
    : withTexts((axis.log ? logTicks : linearTicks)(low, high, count, axis.whole));
  return {
    ticks,
    letters: Math.max(1, ...ticks.map(([, text]) => text.length)),
    share: (value) => (forward(value) - start) / (end - start),
    value: (share) => back(start + share * (end - start)),
  };
}

/** Clears the drawing, and draws axes for these values. Returns the maps to pixels and back. */
function drawAxes(svg, xAxis, yAxis, xValues, yValues, foot = 0) {
  svg.replaceChildren();
  const { width, height } = svg.viewBox.baseVal;
  const [top, bottom, right] = [8, height - (xAxis.title ? 40 : 24), width - 18];
  const up = scaleOf(yAxis, yValues, bottom - top, 50, foot);
  const labelled = Math.min(LETTER * up.letters, 0.45 * width);
  const left = labelled + (yAxis.title ? 30 : 10);
  let across = scaleOf(xAxis, xValues, right - left, 80);
  if (across.letters > 8) across = scaleOf(xAxis, xValues, right - left, 10 * across.letters);
  const x = (value) => rounded(left + across.share(value) * (right - left), 5);
  const y = (value) => rounded(bottom - up.share(value) * (bottom - top), 5);
  const room = xAxis.labels?.length ? (right - left) / across.ticks.length : Infinity;
  for (const [tick, text] of across.ticks) {
    add(svg, "path", { class: "grid", d: `M${x(tick)} ${top}V${bottom}` });
    const fits = x(tick) + (LETTER * text.length) / 2 <= width || room < Infinity;
    if (fits) addText(svg, { x: x(tick), y: bottom + 16 }, text, room);
  }
  for (const [tick, text] of up.ticks) {
    add(svg, "path", { class: "grid", d: `M${left} ${y(tick)}H${right}` });
    addText(svg, { class: "end", x: left - 6, y: y(tick) + 4 }, text, labelled + 1);
  }
  add(svg, "path", { class: "axis", d: `M${left} ${top}V${bottom}H${right}` });
  addText(svg, { class: "title", x: (left + right) / 2, y: height - 6 }, xAxis.title ?? "", right - left);
  const turned = { class: "title", x: -(top + bottom) / 2, y: 13, transform: "rotate(-90)" };
  addText(svg, turned, yAxis.title ?? "", bottom - top);
  return {
    x, y, bottom,
    contains: (px, py) => px >= left && px <= right && py >= top && py <= bottom,
    xValue: (pixel) => across.value((pixel - left) / (right - left)),
    yValue: (pixel) => up.value((bottom - pixel) / (bottom - top)),
  };
}

/** The stretches of a series without a missing value, as lists of places. */
function stretches(series) {
  const found = [[]];
  series.x.forEach((_, k) => {
    if ([series.x[k], series.y[k], series.top[k]].includes(null)) found.push([]);
    else found.at(-1).push(k);
  });
  return found.filter((places) => places.length);
}

function drawSeries(svg, series, frame, hint) {
  const { kind, colour, opacity, width } = series;
  const at = (k, heights = series.y) => `${frame.x(series.x[k])} ${frame.y(heights[k])}`;
  const stroke = (d, more) =>
    add(svg, "path", { d, fill: "none", stroke: colour, "stroke-width": width, opacity, ...more });
  if (kind === "crosses") {
    return stroke(series.x.map((x) => `M${frame.x(x) - 4} ${frame.bottom - 12}l8 8m0-8l-8 8`).join(""));
  }
  for (const places of stretches(series)) {
    if (kind === "band") {
      const corners = [...places.map((k) => at(k)), ...places.map((k) => at(k, series.top)).reverse()];
      add(svg, "path", { d: `M${corners.join("L")}Z`, fill: colour, opacity });
    } else if (kind !== "points") {
      const to = (k) => (kind === "steps" ? `H${frame.x(series.x[k])}V${frame.y(series.y[k])}` : `L${at(k)}`);
      const dashes = series.dashes.map((length) => length * width).join(" ") || "none";
      stroke(`M${at(places[0])}${places.map(to).join("")}`, { "stroke-dasharray": dashes });
    }
    if (!series.marker) continue;
    const dots = { "stroke-width": 1.7 * series.marker, "stroke-linecap": "round" };
    if (series.x.length > MOST_HINTED) stroke(places.map((k) => `M${at(k)}h0`).join(""), dots);
    else for (const k of places) add(stroke(`M${at(k)}h0`, dots), "title", {}, hint(k));
  }
}

function drawPanel(svg, panel) {
  const xs = panel.series.flatMap((series) => series.x);
  const ys = panel.series.flatMap((series) => [...series.y, ...series.top]);
  const foot = panel.series.some((series) => series.kind === "crosses") ? 2 : 0;
  const frame = drawAxes(svg, panel.x, panel.y, xs, ys, foot);
  const shown = (axis, value) => axis.labels[Math.round(value)] ?? rounded(value, 8);
  for (const series of panel.series) {
    const hint = (k) => `${series.label}\n${shown(panel.x, series.x[k])}, ${shown(panel.y, series.y[k])}`.trim();
    drawSeries(svg, series, frame, hint);
  }
}

for (const svg of document.querySelectorAll("[data-panel]")) drawPanel(svg, JSON.parse(svg.dataset.panel));
for (const svg of document.querySelectorAll("[data-sample]")) {
  const series = JSON.parse(svg.dataset.sample);
  const x = ["line", "steps"].includes(series.kind) ? [0, 28] : [14];
  const sample = { ...series, x, y: [6, 6], marker: x.length > 1 ? 0 : series.marker };
  drawSeries(svg, sample, { x: Number, y: Number, bottom: 14 }, () => "");
}
