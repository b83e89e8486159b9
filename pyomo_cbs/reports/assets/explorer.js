// Filters, plots and shows the designs that explorer.py lists. It draws with charts.js.

const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [223, 205, 30]];
const FILTERED_OUT = "#d5dae0";
const MOST_PAIRED = 4; // objectives that are also drawn pair by pair
const LEAST_DRAG = 6; // pixels; anything shorter is a click

const part = (id) => document.getElementById(id);
const { columns, knee, colours } = JSON.parse(part("explorer").dataset.front);
const objectives = columns.filter((column) => column.sense);
const ranks = columns[0].texts.map((_, rank) => rank);
const rows = [...part("designs").querySelectorAll("tbody tr")];
const view = { x: objectives[0], y: objectives[1], colour: objectives[2] };
const filters = new Map(); // by column: its `inputs`, and whether it `accepts` a rank
let matching = ranks, chosen = knee, scatterFrame;

// Filters compare the values as they are shown, so a limit that is copied from a design admits it.
for (const column of columns) {
  const { texts, labels } = column;
  column.values = texts.map((text) => (!text ? null : labels.length ? labels.indexOf(text) : Number(text)));
  column.log = false;
}

/** Where a design lies between the least and the largest of these designs, from 0 to 1. */
function shares(column, among) {
  const forward = column.log ? Math.log10 : Number;
  const [low, high] = extent(among.map((rank) => column.values[rank])).map(forward);
  return (rank) => (high > low ? (forward(column.values[rank]) - low) / (high - low) : 0.5);
}

function endTexts(column, among) {
  const ends = extent(among.map((rank) => column.values[rank]));
  return ends.map((value) => column.texts[column.values.indexOf(value)] ?? "");
}

function rampColour(share) {
  const place = Math.min(Math.max(share, 0), 1) * (VIRIDIS.length - 1);
  const [below, above] = [VIRIDIS[Math.floor(place)], VIRIDIS[Math.ceil(place)]];
  return `rgb(${below.map((value, k) => Math.round(value + (above[k] - value) * (place % 1)))})`;
}

/** Draws the legend, and returns each design's colour. */
function colouring(among) {
  const column = view.colour, legend = part("colours");
  legend.replaceChildren();
  if (!column) return () => colours[0];
  add(legend, "span", {}, `${column.title}:`);
  const named = (place) => colours[place] ?? `hsl(${(place * 137.5) % 360} 55% 45%)`;
  const swatch = (entry, background, kind = "") =>
    add(entry, "span", { class: `swatch ${kind}`, style: `background:${background}` });
  column.labels.forEach((label, place) => {
    const entry = add(legend, "span");
    swatch(entry, named(place));
    entry.append(label);
  });
  const share = shares(column, among);
  if (!column.labels.length) {
    const [low, high] = endTexts(column, among), entry = add(legend, "span", {}, low);
    swatch(entry, `linear-gradient(90deg,${VIRIDIS.map((rgb) => `rgb(${rgb})`)})`, "ramp");
    entry.append(high);
  }
  return (rank) => {
    if (column.values[rank] === null) return "#98a2ad";
    return column.labels.length ? named(column.values[rank]) : rampColour(share(rank));
  };
}

function addMark(svg, tag, rank, attributes, isIn, shown) {
  const mark = add(svg, tag, { ...attributes, "data-rank": rank, class: isIn ? "" : "out" });
  const lines = [...new Set([...shown, view.colour])].filter(Boolean).map((c) => `${c.title}: ${c.texts[rank]}`);
  add(mark, "title", {}, [`Design ${rank}`, ...lines].join("\n"));
}

function drawScatter(svg, across, up, { among, order, isIn, colourOf }) {
  const frame = drawAxes(svg, across, up, ...[across, up].map((c) => among.map((rank) => c.values[rank])));
  let kneeAt;
  for (const rank of order.filter((rank) => across.values[rank] !== null && up.values[rank] !== null)) {
    const at = { cx: frame.x(across.values[rank]), cy: frame.y(up.values[rank]) };
    if (!frame.contains(at.cx, at.cy)) continue;
    addMark(svg, "circle", rank, { ...at, r: 4.5, fill: colourOf(rank) }, isIn(rank), [across, up]);
    if (rank === knee) kneeAt = at;
  }
  if (kneeAt) {
    const side = kneeAt.cx > svg.viewBox.baseVal.width - 80 ? -30 : 30;
    add(svg, "circle", { ...kneeAt, r: 9, class: "knee" });
    add(svg, "text", { x: kneeAt.cx + side, y: Math.max(kneeAt.cy - 10, 14), class: "knee" }, "knee");
  }
  return frame;
}

/** An axis an objective, with its best value at the bottom, and a line a design. */
function drawParallel(svg, { among, order, isIn, colourOf }) {
  const names = { labels: objectives.map((column) => column.title) };
  const frame = drawAxes(svg, names, { labels: ["best", "worst"], limits: [-0.12, 1.12] }, [], []);
  const heights = objectives.map((column, k) => {
    const share = shares(column, among), flipped = column.sense === "maximize";
    endTexts(column, among).forEach((text, end) =>
      add(svg, "text", { x: frame.x(k), y: frame.y(end == flipped ? -0.09 : 1.04) }, text));
    return (rank) => (flipped ? 1 - share(rank) : share(rank));
  });
  const inView = new Set(among);
  const points = (rank) => heights.map((height, k) => `${frame.x(k)},${frame.y(height(rank))}`).join(" ");
  for (const rank of order.filter((rank) => inView.has(rank))) {
    addMark(svg, "polyline", rank, { points: points(rank), stroke: colourOf(rank) }, isIn(rank), objectives);
  }
  if (inView.has(knee)) add(svg, "polyline", { points: points(knee), class: "knee" });
}

const pairs = objectives.length < 3 || objectives.length > MOST_PAIRED ? [] : objectives.flatMap(
  (across, k) => objectives.slice(k + 1).map((up) => {
    const svg = part("scatter").cloneNode();
    svg.removeAttribute("id");
    svg.setAttribute("viewBox", "0 0 350 250");
    svg.setAttribute("aria-label", `${up.title} against ${across.title}`);
    return [add(part("pairs"), "figure").appendChild(svg), across, up];
  }));

function update() {
  matching = ranks.filter((rank) => [...filters.values()].every((filter) => filter.accepts(rank)));
  const kept = new Set(matching), isIn = (rank) => kept.has(rank);
  const among = part("zoom").checked && matching.length ? matching : ranks;
  const colour = colouring(among), colourOf = (rank) => (isIn(rank) ? colour(rank) : FILTERED_OUT);
  const marks = { among, isIn, colourOf, order: [...ranks.filter((rank) => !isIn(rank)), ...matching] };
  scatterFrame = drawScatter(part("scatter"), view.x, view.y, marks);
  if (part("parallel")) drawParallel(part("parallel"), marks);
  for (const pair of pairs) drawScatter(...pair, marks);
  for (const [role, column] of Object.entries(view)) {
    const box = part(`${role}-log`);
    box.disabled = !column || column.labels.length > 0 || extent(column.values)[0] <= 0;
    box.checked = Boolean(column?.log);
    box.parentNode.title = box.disabled ? "A log scale needs numbers above 0" : "";
  }
  rows.forEach((row, rank) => (row.hidden = !isIn(rank)));
  part("matches").textContent = `${matching.length} of ${ranks.length} designs`;
  const distance = (rank) => Math.abs(rank - chosen);
  if (matching.length) show(matching.reduce((best, rank) => (distance(rank) < distance(best) ? rank : best)));
  else part("design").replaceChildren(part("no-design").content.cloneNode(true));
}

function show(rank) {
  chosen = rank;
  const lists = () => [...part("design").querySelectorAll(".rows")];
  const scrolled = lists().map((list) => list.scrollTop);
  part("design").replaceChildren(part(`design-${rank}`).content.cloneNode(true));
  lists().forEach((list, k) => (list.scrollTop = scrolled[k] ?? 0));
  for (const mark of document.querySelectorAll("[data-rank]")) {
    const isChosen = Number(mark.dataset.rank) === rank;
    mark.classList.toggle("chosen", isChosen);
    // The last is on top.
    if (isChosen && mark instanceof SVGElement) mark.parentNode.append(mark, ...mark.parentNode.querySelectorAll(".knee"));
  }
}

/** Two fields for a range, or a box to tick for each name. */
function filterOf(column) {
  if (filters.has(column)) return filters.get(column);
  add(part("filters"), "span", {}, column.title);
  const cell = add(part("filters"), "span");
  let inputs, accepts;
  if (column.labels.length) {
    inputs = column.labels.map((name) => {
      const label = add(cell, "label"), box = add(label, "input", { type: "checkbox", checked: "" });
      label.append(name);
      return box;
    });
    accepts = (rank) => inputs[column.values[rank]]?.checked ?? true;
  } else {
    inputs = endTexts(column, ranks).map((placeholder, end) => {
      const word = end ? "to" : "from", name = { "aria-label": `${column.title} ${word}` };
      return add(add(cell, "label", {}, `${word} `), "input", { type: "number", step: "any", placeholder, ...name });
    });
    // An empty field is NaN, which rules nothing out. Nor does a constraint that does not apply.
    accepts = (rank) => {
      const value = column.values[rank] ?? NaN;
      return !(value < inputs[0].valueAsNumber || value > inputs[1].valueAsNumber);
    };
  }
  return filters.set(column, { inputs, accepts }).get(column);
}

function keepBetween(column, ends) {
  const [low, high] = extent(ends), { inputs } = filterOf(column);
  if (column.labels.length) return inputs.forEach((box, place) => (box.checked = place >= low && place <= high));
  [low, high].forEach((end, k) => {
    const digits = 3 + Math.ceil(Math.log10(Math.abs(end) / (high - low)));
    inputs[k].value = rounded(end, Math.min(Math.max(digits, 3), 15));
  });
}

function listColumns(select, selected) {
  for (const group of new Set(columns.map((column) => column.group))) {
    const list = add(select, "optgroup", { label: group });
    columns.forEach((column, k) => column.group === group && add(list, "option", { value: k }, column.title));
  }
  select.value = selected ? columns.indexOf(selected) : "";
}

for (const role of Object.keys(view)) {
  listColumns(part(role), view[role]);
  part(role).onchange = ({ target }) => { view[role] = columns[target.value]; update(); };
  part(`${role}-log`).onchange = ({ target }) => { view[role].log = target.checked; update(); };
}
listColumns(part("more"));
part("more").onchange = ({ target }) => {
  filterOf(columns[target.value]).inputs[0].focus();
  target.value = "";
};
part("filters").oninput = part("zoom").onchange = update;
part("clear").onclick = () => {
  for (const input of part("filters").querySelectorAll("input")) Object.assign(input, { value: "", checked: true });
  update();
};

part("scatter").onmousedown = (down) => {
  if (down.button) return;
  const svg = part("scatter");
  const at = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  const from = at(down), brush = add(svg, "path", { class: "brush" });
  document.onmousemove = (move) => {
    const to = at(move);
    brush.setAttribute("d", `M${from.x} ${from.y}H${to.x}V${to.y}H${from.x}Z`);
  };
  document.onmouseup = (up) => {
    document.onmousemove = document.onmouseup = null;
    brush.remove();
    const to = at(up);
    const [isWide, isHigh] = [to.x - from.x, to.y - from.y].map((way) => Math.abs(way) >= LEAST_DRAG);
    if (isWide) keepBetween(view.x, [from.x, to.x].map(scatterFrame.xValue));
    if (isHigh) keepBetween(view.y, [from.y, to.y].map(scatterFrame.yValue));
    if (isWide || isHigh) update();
  };
};

document.addEventListener("click", (event) => {
  const mark = event.target.closest("[data-rank]");
  if (!mark) return;
  show(Number(mark.dataset.rank));
  if (mark.matches("tr")) part("design").scrollIntoView({ block: "nearest" });
});
document.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  const isTyping = ["number", "select-one"].includes(event.target.type);
  if (!step || isTyping || event.altKey || event.metaKey) return;
  const next = matching[matching.indexOf(chosen) + step];
  if (next !== undefined) show(next);
});

rows.forEach((row, rank) => (row.dataset.rank = rank));
objectives.forEach(filterOf);
part("tools").hidden = false;
update();
