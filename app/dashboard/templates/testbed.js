
// A test bed's charts, and tables that sort and filter. `element` and `menu` are explorer.js's.

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function quantile(values, share) {
  const sorted = [...values].sort((a, b) => a - b);
  const at = share * (sorted.length - 1);
  return sorted[Math.floor(at)] + (at % 1) * (sorted[Math.ceil(at)] - sorted[Math.floor(at)]);
}

const scale = (low, high, from, to) => (x) => from + ((x - low) / (high - low)) * (to - from);
const perCent = (share) => `${Number((100 * share).toPrecision(3)).toLocaleString("en")}%`;
const clipped = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

function roundTicks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = [1, 2, 5, 10].map((m) => m * power).find((size) => (high - low) / size <= 5);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

class Bed {
  constructor(root) {
    Object.assign(this, JSON.parse(root.querySelector("script").textContent), { root });
    this.rule = this.rules.at(-1) === "optimized" ? this.rules.length - 1 : 0;
    this.model = -1;
    const numbered = (names) => names.map((name, at) => [at, name]);
    const models = [[-1, "none"], ...numbered(this.models)];
    const menus = [
      menu("model", "Pick out a model", models, -1, (at) => this.pick(this.rule, +at)),
      menu("rule", "Rule", numbered(this.rules), this.rule, (at) => this.pick(+at, this.model)),
    ];
    root.querySelector(".controls").append(element("div", {}, ...menus));
    new ResizeObserver(() => root.clientWidth !== this.width && this.draw()).observe(root);
    this.draw();
  }

  pick(rule, model) {
    Object.assign(this, { rule, model });
    for (const name of ["rule", "model"]) this.root.querySelector(`[name=${name}]`).value = this[name];
    this.draw();
  }

  draw() {
    this.width = this.root.clientWidth;
    if (!this.width) return;
    this.root.querySelector(".spread").replaceChildren(this.spread());
    this.root.querySelector(".paths").replaceChildren(...this.variables.map((_, at) => this.paths(at)));
    this.root.querySelector(".verdict").textContent = this.verdict();
    this.root.querySelector(".under").textContent = `, under ${clipped(this.rules[this.rule], 70)}`;
  }

  verdict() {
    const { rule, model } = this;
    if (model < 0) return "";
    const [status, regret] = [this.status[rule][model], this.regret[rule][model]];
    const source = this.sources[model] && `, ${this.sources[model]},`;
    const start = `${this.models[model]}${source} under ${this.rules[rule]}`;
    if (status !== "determinate") return `${start}: ${status.replace("_", " ")}.`;
    if (regret !== null) return `${start}: a regret of ${perCent(regret)}.`;
    return `${start} has no regret: ${this.noRegret[model] || "the loss has a unit root"}.`;
  }

  // A row of dots for each rule, at the log of the loss over the least loss.
  spread() {
    const logs = this.regret.map((row) => row.map((x) => (x === null ? null : Math.log1p(x))));
    const known = logs.flat().filter((x) => x !== null);
    const low = known.reduce((a, b) => Math.min(a, b), 0);
    const high = known.reduce((a, b) => Math.max(a, b), Math.log(1.1));
    const [row, x] = [54, scale(low, high, 12, this.width - 24)];
    const bottom = row * this.rules.length;
    const chart = shape("svg", { width: this.width, height: bottom + 22, role: "img" });
    chart.ariaLabel = "The regret of each rule in each model";

    let reached = -Infinity;
    for (const tick of [-0.9, -0.5, 0, 0.1, 0.25, 0.5, 1, 3, 10, 30, 100, 1e3, 1e4, 1e5, 1e6]) {
      const at = x(Math.log1p(tick));
      if (at < x(low) || at > x(high) || at < reached + (tick < 10 ? 48 : 66)) continue;
      chart.append(shape("line", { class: "grid", x1: at, x2: at, y1: 16, y2: bottom }));
      chart.append(shape("text", { class: "tick", x: (reached = at), y: bottom + 15 }, perCent(tick)));
    }

    logs.forEach((values, rule) => {
      const y = rule * row + 34;
      const failing = values.filter((value, model) => value === null && !this.noRegret[model]).length;
      const name = clipped(this.rules[rule], Math.floor(this.width / 7) - 18);
      const label = shape("text", { class: "name", x: 0, y: y - 19 }, name);
      if (failing) label.append(shape("tspan", { class: "fails", dx: 8 }, `no loss in ${failing}`));
      chart.append(label);

      const present = values.filter((value) => value !== null);
      if (!present.length) return;
      const [left, middle, right] = [0.25, 0.5, 0.75].map((share) => x(quantile(present, share)));
      chart.append(shape("rect", { class: "band", x: left, width: right - left, y: y - 14, height: 28 }));
      const dots = values.map((value, model) => {
        if (value === null) return "";
        const height = y + 22 * (((model * 0.618) % 1) - 0.5);
        const words = `${this.models[model]}: ${perCent(this.regret[rule][model])}`;
        const look = model === this.model ? { class: "picked", r: 5.5 } : { r: 3 };
        const dot = shape("circle", { cx: x(value), cy: height, ...look }, shape("title", {}, words));
        dot.onclick = () => this.pick(rule, model);
        return dot;
      });
      const median = shape("line", { class: "median", x1: middle, x2: middle, y1: y - 14, y2: y + 14 });
      chart.append(...dots, median, dots[this.model] ?? "");
    });
    return chart;
  }

  // One variable's response in every model.
  paths(variable) {
    const all = this.response[this.rule].map((each) => each[variable]);
    const present = all.filter((path) => path[0] !== null);
    const picked = present.includes(all[this.model]) ? all[this.model] : [];
    const [width, height] = [this.width < 600 ? this.width : Math.floor(this.width / 3), 220];
    const chart = shape("svg", { width, height, role: "img" });
    chart.ariaLabel = this.variables[variable];
    chart.append(shape("text", { class: "name", x: 0, y: 14 }, this.variables[variable]));
    if (!present.length) return chart;

    const across = (share) => all[0].map((_, t) => quantile(present.map((path) => path[t]), share));
    const seen = [0, ...picked, ...across(0.07), ...across(0.93)];
    const margin = 0.06 * (Math.max(...seen) - Math.min(...seen)) || 1;
    const [low, high] = [Math.min(...seen) - margin, Math.max(...seen) + margin];
    const [left, top, right, bottom] = [42, 24, width - 12, height - 34];
    const [x, y] = [scale(0, all[0].length - 1, left, right), scale(low, high, bottom, top)];
    const points = (path) => path.map((value, t) => `${x(t).toFixed(1)},${y(value).toFixed(1)}`);

    for (const tick of roundTicks(low, high)) {
      const line = { x1: left, x2: right, y1: y(tick), y2: y(tick) };
      chart.append(shape("line", { class: tick ? "grid" : "zero", ...line }));
      chart.append(shape("text", { class: "tick side", x: left - 5, y: y(tick) + 4 }, short(tick)));
    }
    for (let t = 0; t < all[0].length; t += 4) {
      chart.append(shape("text", { class: "tick", x: x(t), y: bottom + 14 }, t));
    }
    chart.append(shape("text", { class: "tick", x: (left + right) / 2, y: height - 5 }, "quarters"));

    // An inner drawing cuts off whatever leaves the axes.
    const box = { x: left, y: top, width: right - left, height: bottom - top };
    const inner = shape("svg", { ...box, viewBox: Object.values(box).join(" ") });
    all.forEach((path, model) => {
      if (path[0] === null) return;
      const line = shape("polyline", { points: points(path) }, shape("title", {}, this.models[model]));
      line.onclick = () => this.pick(this.rule, model);
      inner.append(line);
    });
    const band = [...points(across(0.25)), ...points(across(0.75)).reverse()];
    inner.append(shape("polygon", { class: "band", points: band }));
    inner.append(shape("polyline", { class: "median", points: points(across(0.5)) }));
    if (picked.length) inner.append(shape("polyline", { class: "picked", points: points(picked) }));
    chart.append(inner);
    return chart;
  }
}

// `ranks` gives each row's place in each column, by the unrounded numbers, or null for none.
function makeSortable(root) {
  const ranks = JSON.parse(root.querySelector("script").textContent);
  const [body, headings] = [root.querySelector("tbody"), [...root.querySelectorAll("th")]];
  const rows = [...body.rows];
  const words = rows.map((row) => [...row.cells].map((cell) => cell.textContent.toLowerCase()));
  const search = element("input", { type: "search", placeholder: "US_ Taylor determinate" });
  const count = element("output", {});
  let order = rows.map((_, at) => at);

  // A word matches where a word of a cell starts, so that "determinate" is not "indeterminate".
  function show() {
    const wanted = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const has = (cell, word) => ` ${cell} ${cell.replaceAll("_", " ")}`.includes(` ${word}`);
    const kept = order.filter((at) => wanted.every((w) => words[at].some((cell) => has(cell, w))));
    body.replaceChildren(...kept.map((at) => rows[at]));
    count.textContent = `${kept.length} of ${rows.length} rows`;
  }

  headings.forEach((heading, column) => {
    const button = element("button", { type: "button" }, ...heading.childNodes);
    button.onclick = () => {
      const sign = heading.ariaSort === "ascending" ? -1 : 1;
      for (const each of headings) each.ariaSort = null;
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      const key = (at) => (ranks[column][at] === null ? 2 * rows.length : sign * ranks[column][at]);
      order = [...order].sort((a, b) => key(a) - key(b));
      show();
    };
    heading.append(button);
  });
  search.oninput = show;
  const label = element("label", {}, element("span", {}, "Filter: ", count), search);
  root.querySelector("figcaption").after(element("div", { className: "controls" }, label));
  show();
}

for (const root of document.querySelectorAll(".bed")) new Bed(root);
for (const root of document.querySelectorAll(".sortable")) makeSortable(root);
