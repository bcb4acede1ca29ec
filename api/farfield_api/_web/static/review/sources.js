// The sources in a table and on the brain, and why the selected one got its verdict.

import { fill, h } from "../lib/dom.js";
import { capital, number } from "../lib/format.js";
import { table } from "../lib/widgets.js";
import { brainView } from "./brain/view.js";
import { cardPlots } from "./cards.js";
import { chooser } from "./choice.js";
import { coordinates, near, picker, side, verdict } from "./marks.js";

const METHODS = { ica: "ICA", lcmv: "Beamformer" };

/** What is said of an unreliable position is struck out. */
const placed = (words) => (source) =>
  words(source) && h(source.reliability === "unreliable" ? "s" : "span", {}, words(source));

function chance(probability) {
  if (probability === null || probability === undefined) return null;
  if (probability > 0.99) return ">99%";
  return probability < 0.01 ? "<1%" : `${Math.round(probability * 100)}%`;
}

/** As `[heading, cell]`. A column is left out if no source has a value for it. */
const columnsOf = (study) => [
  ["Source", ({ name }) => picker(study, name)],
  ["Epileptic", ({ probability }) => chance(probability)],
  ["Components", ({ components }) => components?.length > 1 && components.join(", ")],
  ["Location", (source) => verdict(source)],
  ["Side", (source) => source.reliability !== "unreliable" && side(source, study.result.frame)],
  ["x, y, z (mm)", placed((source) => coordinates(source.position_mm))],
  ["95% radius", (source) => `${source.confidence_radius_mm.toFixed(1)} mm`],
  ["Near", placed(near)],
  ["Fit", ({ gof }) => `${Math.round(gof * 100)}%`],
  ["Method", (source) => "same_as" in source && METHODS[source.method]],
  ["Same as", (source) => source.same_as],
  ["Peak", ({ response }) => response && `${Math.round(response.latency_ms)} ms`],
  ["Size", ({ response }) => response && `${number(response.amplitude * 1e6)} µV`],
  ["Spikes", (source) => source.n_spikes || null],
  ["Leads", ({ name }) => followers(study, name)],
];

const followers = ({ links }, name) =>
  links
    .filter((link) => link.source === name && link.direction)
    .map((link) => link.target)
    .join(", ");

function sourceTable(study, title, sources) {
  const columns = columnsOf(study)
    .map(([heading, cell]) => [heading, sources.map(cell)])
    .filter(([, cells]) => cells.some(Boolean));
  const rows = sources.map((_, row) => columns.map(([, cells]) => cells[row] || "–"));
  const element = table(
    title,
    columns.map(([heading]) => heading),
    rows,
  );
  element.querySelectorAll("tbody tr").forEach((row, k) => {
    const { name } = sources[k];
    row.addEventListener("click", (event) => event.target.closest("button") || study.select(name));
    study.watch(() => row.classList.toggle("selected", study.selected === name));
  });
  return h("div", { class: "card sources" }, element);
}

function reasons({ reasons, second_dipole: second }) {
  const other =
    second &&
    `A second dipole, marked ′, lies at (${coordinates(second.position_mm)}) mm, within ` +
      `${second.confidence_radius_mm.toFixed(1)} mm.`;
  return h(
    "ul",
    {},
    [...reasons, other].filter(Boolean).map((line) => h("li", {}, line)),
  );
}

function detail(study, name) {
  const [source, card] = [study.source(name) ?? study.candidate(name), study.card(name)];
  const title = source
    ? `${capital(source.reliability)} location of ${study.candidate(name) ? "candidate " : ""}${name}`
    : `${name} is not located`;
  return h(
    "section",
    { class: "card detail" },
    h("header", {}, h("h2", {}, title), card && chooser(study, card)),
    h(
      "div",
      { class: "beside" },
      h("div", { class: "stack" }, source && reasons(source), card && h("p", {}, card.reason)),
      card && cardPlots(study, card),
    ),
  );
}

export function sourcesTab(study) {
  const [slot, details] = [h("div"), new Map()];
  study.watchSelection((name) => {
    if (name && !details.has(name)) details.set(name, detail(study, name));
    fill(slot, details.get(name));
  });
  const { sources, candidates } = study;
  const doubtful = candidates.length > 0 && [
    h("h2", {}, "Candidates"),
    h("p", { class: "muted" }, "Normal brain gives such candidates too. They are not findings."),
    sourceTable(study, "Candidates", candidates),
  ];
  return sources.length
    ? [sourceTable(study, "Sources", sources), brainView(study), doubtful, slot]
    : [doubtful, slot, brainView(study)];
}
