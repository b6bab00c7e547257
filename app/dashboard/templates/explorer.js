// The loss surface and its controls. reweighting.py computes every number; this looks them up.
// Text from a model reaches the page only as text nodes.
"use strict";

const BETTER = "67, 147, 195";
const WORSE = "224, 128, 80";

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  // After Back a browser would refill the controls, and tell no script that it had.
  if (tag === "select" || tag === "input") node.autocomplete = "off";
  node.append(...children);
  return node;
}

function unpack(text) {
  return new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

const distinct = (values) => [...new Set(values)].sort((a, b) => a - b);
const least = (rules, value) => rules.reduce((a, b) => (value(b) < value(a) ? b : a));
const short = (value) => String(Number(value.toPrecision(4))).replace("-", "−");

const percent = (share) => (share < 0.005 ? "<1" : (100 * share).toFixed(0)) + "%";

function figure(value, signed) {
  if (Number.isNaN(value)) return "–";
  if (value === 0) return "0";
  const size = Math.abs(value);
  const digits = size === Infinity ? "∞" : size >= 99.95 ? size.toFixed(0) : size.toPrecision(3);
  return (value < 0 ? "−" : signed ? "+" : "") + digits;
}

function menu(name, title, options, chosen, change) {
  const select = element("select", { name }, ...options.map(([v, text]) => new Option(text, v)));
  select.value = chosen;
  select.onchange = () => change(select.value);
  return element("label", {}, title, select);
}

// `read` gives the value, so that a slider follows when another control moves it.
function slider(name, title, levels, prefix, read, change) {
  const input = element("input", { name, type: "range", min: 0, max: levels.length - 1 });
  const output = element("output", {});
  input.oninput = () => change(levels[input.value]);
  const label = element("label", {}, element("span", {}, `${title}: `, output), input);
  label.htmlFor = input.id = `slider-${(slider.count = (slider.count ?? 0) + 1)}`;
  label.follow = () => {
    input.value = levels.indexOf(read());
    input.ariaValueText = output.textContent = prefix + short(read());
  };
  return label;
}

class Explorer {
  constructor(root, id) {
    Object.assign(this, JSON.parse(root.querySelector("script").textContent), { root, id });
    this.loss = unpack(this.loss);
    this.invalid = unpack(this.invalid);
    this.rules = this.names.map((_, rule) => rule);
    this.grid = this.rules.filter((rule) => this.onGrid[rule]);
    for (const each of this.coefficients) {
      each.levels = distinct(this.grid.map((rule) => each.values[rule]));
    }
    this.varying = this.coefficients.filter((each) => each.levels.length > 1);
    this.settingOf = new Map(this.settings.map((setting, at) => [setting.join(), at]));
    const saved = history.state?.[id];
    this.reset();
    if (saved?.content === this.signature()) this.restore(saved);
    addEventListener("hashchange", () => this.remember());
  }

  // A report may be written anew under the same name, with other controls.
  signature() {
    return JSON.stringify([this.scenarios, this.coefficients.map((c) => c.levels), this.settings]);
  }

  // The settings go into the page's entry in the browser's history, where Back finds them.
  remember() {
    const { scenario, measure, weights, varying } = this;
    const axes = [this.across, this.down].map((each) => varying.indexOf(each));
    const held = varying.map((each) => each.held);
    const saved = { scenario, measure, weights, axes, held, content: this.signature() };
    history.replaceState({ ...history.state, [this.id]: saved }, "");
  }

  restore({ scenario, measure, weights, axes, held }) {
    Object.assign(this, { scenario, measure, weights });
    [this.across, this.down] = axes.map((at) => this.varying[at]);
    this.varying.forEach((each, at) => (each.held = held[at]));
    this.drawControls();
  }

  reset() {
    this.scenario = this.scenarios.length > 1 ? "all" : 0;
    this.measure = "difference";
    this.weights = this.targets.map(() => 1);
    [this.across, this.down] = this.varying;
    const start = this.grid.length ? least(this.grid, this.values()) : this.best;
    for (const each of this.varying) each.held = each.values[start];
    this.drawControls();
  }

  // The function that gives each rule's expected loss, or its worst regret across the scenarios.
  values(scenario = this.scenario) {
    const count = this.rules.length;
    const first = this.settingOf.get(this.weights.join()) * this.scenarios.length;
    const rows = this.scenarios.map((_, at) => this.loss.subarray((first + at) * count));
    if (scenario !== "all") return (rule) => rows[scenario][rule];
    const lows = rows.map((row) => row[least(this.rules, (rule) => row[rule])]);
    return (rule) => Math.max(...rows.map((row, at) => row[rule] - lows[at]));
  }

  invalidShare(rule) {
    const shares = this.scenarios.map((_, at) => this.invalid[at * this.rules.length + rule]);
    return this.scenario === "all" ? Math.max(...shares) : shares[this.scenario];
  }

  setWeight(target, multiple) {
    this.weights[target] = multiple;
    // With many targets the page has room for only one changed weight at a time.
    if (!this.settingOf.has(this.weights.join())) {
      this.weights = this.targets.map((_, at) => (at === target ? multiple : 1));
    }
    this.draw();
  }

  setAxis(axis, coefficient) {
    const other = axis === "across" ? "down" : "across";
    if (this[other] === coefficient) this[other] = this[axis];
    this[axis] = coefficient;
    this.drawControls();
    this.root.querySelector(`[name=${axis}]`).focus();
  }

  drawControls() {
    const set = (key) => (value) => {
      this[key] = value;
      this.draw();
    };
    const scenarios = this.scenarios.map((each, at) => [at, each.label]);
    if (scenarios.length > 1) scenarios.unshift(["all", "All: the worst regret"]);
    const measures = [["difference", "The difference from the baseline"], ["level", "The level"]];
    const menus = [
      menu("scenario", "Scenario", scenarios, this.scenario, set("scenario")),
      menu("measure", "Show", measures, this.measure, set("measure")),
    ];
    const choices = this.varying.map((each, at) => [at, each.label]);
    const axes = Object.entries(this.varying.length > 2 ? { across: "Across", down: "Down" } : {});
    const rule = axes.map(([axis, title]) =>
      menu(axis, title, choices, this.varying.indexOf(this[axis]), (at) =>
        this.setAxis(axis, this.varying[at])));
    const held = this.held().map((each) =>
      slider(`hold-${each.name}`, each.label, each.levels, "", () => each.held, (value) => {
        each.held = value;
        this.draw();
      }));
    const weights = this.targets.map((label, at) => {
      const levels = distinct(this.settings.map((setting) => setting[at]));
      return slider(`weight-${at}`, `Weight on ${label}`, levels, "× ", () => this.weights[at],
        (value) => this.setWeight(at, value));
    });
    const reset = element("button", { type: "button", onclick: () => this.reset() }, "Reset");
    this.sliders = [...held, ...weights];
    const rows = [menus, [...rule, ...held], weights].map((row) => element("div", {}, ...row));
    this.root.querySelector(".controls").replaceChildren(...rows, reset);
    this.draw();
  }

  held() {
    return this.varying.filter((each) => each !== this.across && each !== this.down);
  }

  inWords(rule) {
    const text = this.coefficients.map((each) => `${each.name} = ${short(each.values[rule])}`);
    return text.join(", ") + (this.names[rule] ? ` (${this.names[rule]})` : "");
  }

  draw() {
    for (const each of this.sliders) each.follow();
    const value = this.values();
    const isRegret = this.scenario === "all";
    const noun = isRegret ? "worst regret" : "expected loss";
    const scenario = this.scenarios[this.scenario];
    const moved = this.targets.flatMap((label, at) =>
      this.weights[at] === 1 ? [] : [`${label} × ${this.weights[at]}`]);
    const state = [
      `Each cell is a rule's ${noun}${isRegret ? " across all scenarios" : ""}`,
      this.measure === "level" ? "" : ", less the baseline's",
      ...this.held().map((each) => `, at ${each.name} = ${short(each.held)}`),
      moved.length ? `. Weights: ${moved.join("; ")}.` : ", with the declared weights.",
      isRegret ? "" : ` ${scenario.description}`,
    ];
    const shown = this.shown();
    const boxed = this.lowest(shown, value);
    this.root.querySelector(".state").textContent = state.join("");
    this.root.querySelector(".surface").replaceChildren(this.table(value, shown, boxed));
    this.root.querySelector(".verdict").textContent = this.verdict(value, noun, boxed);
    this.root.querySelector(".overview").replaceChildren(...this.overview(shown));
    this.remember();
  }

  shown() {
    if (!this.across) return this.rules;
    return this.grid.filter((rule) => this.held().every((each) => each.values[rule] === each.held));
  }

  hasNoLoss() {
    return this.weights.length > 0 && this.weights.every((weight) => weight === 0);
  }

  // The rules with the least value; none if there is nothing to choose between them.
  lowest(rules, value) {
    if (this.hasNoLoss() || !rules.length) return [];
    const low = value(least(rules, value));
    const tied = rules.filter((rule) => value(rule) === low);
    return tied.length > 1 && tied.length === rules.length ? [] : tied;
  }

  verdict(value, noun, boxed) {
    if (this.hasNoLoss()) {
      return "With every weight at zero there is no loss to rank by. Only failing draws count.";
    }
    if (!boxed.length) return "There is nothing to choose between the rules shown.";
    const low = value(boxed[0]);
    const rules = boxed.length > 1 ? `${boxed.length} rules that tie` : this.inWords(boxed[0]);
    const lower = this.rules.filter((rule) => value(rule) < low).length;
    const caveat = ` That is no recommendation: the recommended rule is ${this.recommended}.`;
    return (
      `Of the candidates shown, the solid box marks the least ${noun}: ${rules}, with ` +
      `${figure(low)} against the baseline's ${figure(value(this.baseline))}.` +
      (lower ? ` Of those not shown, ${lower} ${lower > 1 ? "do" : "does"} better.` : "") +
      (this.recommended ? caveat : "")
    );
  }

  // Colour runs from the baseline to the best rule, and on a log scale to the worst.
  colours(value) {
    const excess = (rule) => value(rule) - value(this.baseline);
    const finite = this.rules.map(excess).filter(Number.isFinite);
    const gain = -finite.reduce((a, b) => Math.min(a, b), 0);
    const harm = finite.reduce((a, b) => Math.max(a, b), gain);
    const unit = Math.max(gain, harm / 1000) || 1;
    return (rule) => {
      const change = excess(rule);
      const depth = Math.log1p(Math.abs(change) / unit) / Math.log1p(change < 0 ? 1.5 : harm / unit);
      return `rgba(${change < 0 ? BETTER : WORSE}, ${Math.min(depth || 0, 1)})`;
    };
  }

  cellMaker(value, boxed) {
    const colour = this.colours(value);
    return (rule) => {
      if (rule === undefined) return element("td", {});
      const [change, share] = [value(rule) - value(this.baseline), this.invalidShare(rule)];
      const text = this.measure === "level" ? figure(value(rule)) : figure(change, true);
      const cell = element("td", {}, text);
      if (share > 0) cell.append(element("small", {}, `${percent(share)} fail`));
      cell.style.background = colour(rule);
      cell.className = boxed.includes(rule) ? "best" : rule === this.baseline ? "baseline" : "";
      cell.title = this.inWords(rule);
      cell.dataset.rule = rule;
      return cell;
    };
  }

  // The rules in their rows, from the top.
  layout(shown) {
    const { across, down } = this;
    const at = (x, y) =>
      shown.find((rule) => across.values[rule] === x && (!down || down.values[rule] === y));
    const levels = down ? [...down.levels].reverse() : [null];
    return levels.map((y) => ({ y, rules: across.levels.map((x) => at(x, y)) }));
  }

  // The same cells in small, coloured by the expected loss in each scenario.
  overview(shown) {
    if (!this.across || this.scenarios.length === 1) return [];
    const rules = this.layout(shown).flatMap((row) => row.rules);
    return this.scenarios.map(({ label }, scenario) => {
      const colour = this.colours(this.values(scenario));
      const cells = rules.map((rule) => element("i", { style: `background: ${colour(rule)}` }));
      const style = `grid-template-columns: repeat(${this.across.levels.length}, 1fr)`;
      return element("li", {}, label, element("div", { style }, ...cells));
    });
  }

  table(value, shown, boxed) {
    const { across, down } = this;
    const cell = this.cellMaker(value, boxed);
    const row = (...cells) => element("tr", {}, ...cells);
    const heading = (text, properties = {}) => element("th", properties, text);
    if (!across) {
      const rows = this.rules.map((rule) => row(heading(this.inWords(rule)), cell(rule)));
      return element("table", {}, ...rows);
    }
    const rows = this.layout(shown).map(({ y, rules }) =>
      row(...(down ? [heading(short(y), { scope: "row" })] : []), ...rules.map(cell)));
    const corner = down ? [heading(down.name, { scope: "row", className: "axis" })] : [];
    const axes = `Across: ${across.label}.` + (down ? ` Down: ${down.label}.` : "");
    return element(
      "table",
      {},
      element("caption", {}, axes),
      row(...corner, ...across.levels.map((x) => heading(short(x), { scope: "col" }))),
      ...rows,
    );
  }
}

document.querySelectorAll(".explorer").forEach((root, at) => new Explorer(root, `explorer-${at}`));
