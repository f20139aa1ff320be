// Puts the plot of canvas.py on a page, and fills it from the states of state.py.
// Users' names reach the page only as text nodes.

const DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
// Each entry of the legend, and the parts of the plot that it shows or hides.
const LAYERS = {
  roads: ["roads layer"],
  stations: ["stations layer"],
  chosen: ["chosen layer"],
  enlarged: ["enlarged layer"],
  unserved: ["unserved layer", "pairs layer"],
  gaps: ["gaps layer"],
  background: ["background"],
};
const MOST_CARDS = 3;
const MOST_NAMES = 40;
const NAME_DROP = 22; // pixels from a point to the middle of its name
const RULER = Object.assign(document.createElement("canvas").getContext("2d"), { font: "11px helvetica" });
const STYLE = `
.evlab-live { position: relative; width: 100%; text-align: left; background: #fff; color: #222;
  font: 12px/1.4 system-ui, sans-serif; }
.evlab-live .evlab-cards { position: absolute; z-index: 10; width: 250px; padding: 0 8px; box-sizing: border-box;
  background: #fffffff2; border: 1px solid #999; border-radius: 4px; overflow-wrap: anywhere; }
.evlab-live .evlab-cards:empty { display: none; }
.evlab-live .evlab-hovered { pointer-events: none; }
.evlab-live .evlab-pinned { top: 36px; left: 6px; max-height: 85%; overflow-y: auto; }
.evlab-card { margin: 6px 0; }
.evlab-figure-row { display: flex; justify-content: space-between; gap: 10px; }
.evlab-figure-row > :first-child { color: #555; flex: none; }
.evlab-bars { display: flex; align-items: flex-end; height: 30px; border-bottom: 1px solid #999; }
.evlab-bars > * { flex: 1; background: #0072b2; }
.evlab-legend { display: flex; flex-wrap: wrap; gap: 2px 18px; padding: 4px; }
.evlab-legend label { display: flex; align-items: center; gap: 5px; cursor: pointer; }
.evlab-swatch { width: 12px; height: 12px; box-sizing: border-box; }
.evlab-swatch.roads { width: 24px; height: 8px; border-radius: 4px; background: #31688e; }
.evlab-swatch.stations { border: 1px solid #333; background: #fed976; }
.evlab-swatch.chosen { border: 3px solid #009e73; border-radius: 50%; }
.evlab-swatch.enlarged { border: 2px solid #cc79a7; transform: rotate(45deg); }
.evlab-swatch.unserved { background: #d55e0066; border-radius: 50%; }
.evlab-swatch.gaps { width: 24px; background: linear-gradient(90deg, #bfe0f5 50%, #f58f7c 50%); }
.evlab-swatch.background { background: #ddd; }`;

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n); // far quicker than Uint8Array.from
  return bytes;
}

const unpacked = (column) => (typeof column == "string" ? new Float64Array(bytesOf(column).buffer) : column);
const row = (...cells) => element("div", "evlab-figure-row", ...cells.map((cell) => element("span", "", cell)));

function shown(value) {
  if (typeof value == "string") return value;
  return value == Infinity ? "unlimited" : value.toLocaleString("en", { maximumFractionDigits: 2 });
}

function hourlyBars(heading, values) {
  const hour = (n) => `${values.length > 24 ? DAYS[Math.floor(n / 24)] + " " : ""}${n % 24}:00`;
  const most = Math.max(...values);
  const bars = values.map((value, n) => {
    const bar = Object.assign(element("div", ""), { title: `${hour(n)}: ${shown(value)}` });
    bar.style.height = `${(100 * value) / (most || 1)}%`;
    return bar;
  });
  const peak = `Most: ${shown(most)} at ${hour(values.indexOf(most))}`;
  return [row(heading), element("div", "evlab-bars", ...bars), row(`From ${hour(0)}`, peak)];
}

function card({ data, tags: headings }, index) {
  const rows = headings.flatMap((heading) => {
    const value = data[heading][index];
    if (value == null || Number.isNaN(value)) return [];
    return Array.isArray(value) ? hourlyBars(heading, value) : [row(heading, shown(value))];
  });
  return rows.length ? [element("div", "evlab-card", element("b", "", data.name[index]), ...rows)] : [];
}

// The cards of the places under the pointer or, if there are none, of the road in both directions.
// A road's card follows that of the topmost stretch of a spacing rule.
function cardsUnderPointer(part) {
  const of = (name) => part(name).inspected.indices.toReversed().flatMap((index) => card(part(name), index));
  const places = ["stations", "chosen", "unserved"].flatMap(of);
  const roads = part("roads");
  const hit = roads.data.road[roads.inspected.indices.at(-1)];
  const ways = () => roads.data.road.flatMap((road, index) => (road === hit ? card(roads, index) : []));
  return (places.length ? places : [...of("gaps").slice(0, 1), ...ways()]).slice(0, MOST_CARDS);
}

// Name the places in view, each below or above its point, if it fits between stations and earlier names.
function placeNames(part, { x_scale, y_scale, bbox }) {
  const box = (x, y, wide, high) => ({ sx: x_scale.compute(x), sy: y_scale.compute(y), wide, high });
  const taken = ["stations", "chosen", "enlarged"].flatMap((layer) => {
    const { x, y, size } = part(layer).data;
    return Array.from(x, (_, n) => box(x[n], y[n], size[n] / 2, size[n] / 2));
  });
  const apart = (a, b) => Math.abs(a.sx - b.sx) > a.wide + b.wide || Math.abs(a.sy - b.sy) > a.high + b.high;
  const inView = ({ sx, sy, wide, high }) => bbox.contains(sx - wide, sy - high) && bbox.contains(sx + wide, sy + high);
  const kept = [];
  for (const [rank, [x, y, whole]] of [...part("marked").tags, ...part("names").tags].entries()) {
    if (kept.length == MOST_NAMES) break;
    if (kept.some((other) => other.x == x && other.y == y)) continue;
    const name = whole.length > 24 ? `${whole.slice(0, 23)}…` : whole;
    const home = box(x, y, RULER.measureText(name).width / 2 + 2, 7);
    const spots = [NAME_DROP, -NAME_DROP].map((drop) => ({ ...home, sy: home.sy + drop, drop })).filter(inView);
    const free = spots.find((spot) => taken.every((other) => apart(spot, other)));
    const spot = free ?? (rank < part("marked").tags.length && spots[0]);
    if (!spot) continue;
    taken.push(spot);
    kept.push({ x, y, name, drop: spot.drop });
  }
  const data = Object.fromEntries(["x", "y", "name", "drop"].map((key) => [key, kept.map((at) => at[key])]));
  if (JSON.stringify(data) != JSON.stringify(part("names").data)) part("names").data = data;
}

// A view that the reader has not moved follows the "frame" layer by itself.
function bringIntoView({ x_range, y_range }, point) {
  const ranges = [x_range, y_range];
  const outside = ranges.some(({ start, end }, n) => point[n] < start || point[n] > end);
  if (!outside || !x_range.have_updated_interactively) return;
  for (const [n, range] of ranges.entries()) {
    const half = (range.end - range.start) / 2;
    range.setv({ start: point[n] - half, end: point[n] + half });
  }
}

function legendEntry(layer, text, renderers) {
  const tick = Object.assign(element("input", ""), { type: "checkbox", checked: renderers[0].visible });
  tick.onchange = () => renderers.forEach((renderer) => (renderer.visible = tick.checked));
  return element("label", "", tick, element("span", `evlab-swatch ${layer}`), text);
}

// Returns the plot's view, a function that shows a state, and one that marks places.
async function drawMap(target, { plot, ground, note }, onClick) {
  const [canvas, key] = [element("div", ""), element("div", "evlab-legend")];
  const [hovered, pinned] = ["hovered", "pinned"].map((kind) => element("div", `evlab-cards evlab-${kind}`));
  const box = element("div", "evlab-live", element("style", "", STYLE), canvas, key, pinned, hovered);
  target.prepend(box);
  const bokeh = Bokeh[plot.version] ?? Bokeh;
  const [view] = (await bokeh.embed.embed_item(plot, canvas)).roots;
  const parts = new Map([...view.model.references()].map((model) => [model.name, model]));
  const part = (name) => parts.get(name);
  part("ground").data = { xs: ground.xs, ys: ground.ys };
  if (window.innerWidth < 500) {
    // On a phone, the network needs the room that the degrees would take.
    view.model.setv({ height: Math.min(view.model.height, 440), min_border_left: 0, min_border_bottom: 0 });
    for (const axis of [...view.model.left, ...view.model.below]) axis.visible = false;
    for (const range of [view.model.x_range, view.model.y_range]) range.range_padding = 0.22;
  }

  part("hover").callback = (_, { geometry: { sx, sy } }) => {
    hovered.replaceChildren(...(Number.isFinite(sx) ? cardsUnderPointer(part) : []));
    hovered.style.left = `${Math.max(0, sx + 270 > box.clientWidth ? sx - 265 : sx + 15)}px`;
    hovered.style.top = `${Math.max(0, Math.min(sy + 15, box.clientHeight - hovered.offsetHeight))}px`;
  };
  view.model.on_event("tap", ({ x, y, sx, sy }) => {
    if (!view.frame.bbox.contains(sx, sy)) return;
    setTimeout(() => pinned.replaceChildren(...cardsUnderPointer(part)));
    onClick?.(x, y);
  });
  view.repainted.connect(() => placeNames(part, view.frame));

  function show({ legend, ...state }) {
    const background = parts.has("background") ? "Street background (uses the internet)" : "";
    const entries = Object.entries({ ...legend, background }).filter(([, text]) => text);
    key.replaceChildren(...entries.map(([layer, text]) => legendEntry(layer, text, LAYERS[layer].map(part))), note);
    pinned.replaceChildren();
    for (const [name, { data, ...properties }] of Object.entries(state)) {
      if (data) {
        const columns = Object.entries(data).map(([key, column]) => [key, unpacked(column)]);
        properties.data = { ...(name == "roads" ? ground : {}), ...Object.fromEntries(columns) };
        part(name).inspected.clear();
      }
      part(name).setv(properties);
    }
    view.request_repaint();
  }

  function mark(places) {
    const source = part("marked");
    const fresh = places.find(([, , name]) => !source.tags.some(([, , old]) => old == name));
    const [x, y] = [0, 1].map((n) => places.map((place) => place[n]));
    if (fresh) bringIntoView(view.model, fresh);
    source.setv({ tags: places, data: { x, y, size: x.map(() => 20) } });
  }
  return { view, show, mark };
}

// Bring to life each map that `map_html` put on this page.
async function drawSavedMaps() {
  for (const figure of document.querySelectorAll("[data-evlab-map]")) {
    const packed = new Blob([bytesOf(figure.dataset.evlabMap)]).stream();
    const content = await new Response(packed.pipeThrough(new DecompressionStream("gzip"))).json();
    (await drawMap(figure, content)).show(content.state);
    figure.classList.add("evlab-drawn");
  }
  const swap = `@media screen { .evlab-drawn > img { display: none; } }
    @media print { .evlab-drawn:has(> img) > .evlab-live { display: none; } }`;
  document.head.append(element("style", "", swap));
}

// Resolves once the element is on the page and has room.
function laidOut(target) {
  return new Promise((resolve) => {
    const observer = new ResizeObserver(() => target.clientWidth && resolve(observer.disconnect()));
    observer.observe(target);
  });
}

async function drawWidget(model, el) {
  const content = JSON.parse(model.get("content"));
  if (window.Bokeh?.version != content.plot.version && !window.Bokeh?.[content.plot.version]) {
    document.head.append(element("script", "", model.get("library")));
  }
  const { view, show, mark } = await drawMap(el, content, (x, y) => model.send({ x, y }));
  const updates = { state: () => show(JSON.parse(model.get("state"))), marked: () => mark(model.get("marked")) };
  for (const [name, update] of Object.entries(updates)) {
    model.on(`change:${name}`, update);
    update();
  }
  return view;
}

// The same map as a Jupyter widget, in the form that anywidget asks for. After a reload, Jupyter may render a
// widget before it puts it on the page, where Bokeh refuses to draw. Jupyter must not be kept waiting for that.
function renderWidget({ model, el }) {
  const drawn = laidOut(el).then(() => drawWidget(model, el));
  return () => void drawn.then((view) => view.remove());
}
