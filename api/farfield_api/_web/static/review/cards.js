// A card for each component: what it looks like, and why it was or was not chosen.

import { fill, h } from "../lib/dom.js";
import { capital, count } from "../lib/format.js";
import { query, setQuery } from "../lib/router.js";
import { empty, field, select } from "../lib/widgets.js";
import { chooser } from "./choice.js";
import { mapPlot } from "./maps.js";
import { picker, verdict } from "./marks.js";
import { figure, spectrumPlot, wavePlot } from "./plots.js";

const LABELS = { line_noise: "mains", eye: "eyes", beamformer: "beamformer source" };
const PAGE = 24;
const FEW = 6;

const labelOf = ({ label }) => capital(LABELS[label] ?? label.replaceAll("_", " "));

export function cardPlots(study, { name, map, wave, spectrum }) {
  const absent = study.result.screening ? "There are no triggers." : "None to average.";
  return h(
    "div",
    { class: "plots", style: { color: study.colour(name) } },
    mapPlot(study.review.channels, map),
    wave ? wavePlot(wave) : figure("Mean spike", empty(absent)),
    spectrum && spectrumPlot(spectrum),
  );
}

function componentCard(study, card) {
  const source = study.source(card.name) ?? study.candidate(card.name);
  const onclick = (event) => event.target.closest("button") || study.select(card.name);
  const element = h(
    "article",
    { class: "card component", "aria-label": card.name, onclick },
    h(
      "header",
      {},
      h(
        "div",
        { class: "row" },
        h("h3", {}, picker(study, card.name)),
        h("span", { class: "muted" }, labelOf(card)),
        source && verdict(source, " location"),
      ),
      chooser(study, card),
    ),
    cardPlots(study, card),
    h("p", {}, card.reason),
  );
  study.watch(() => element.classList.toggle("selected", study.selected === card.name));
  return element;
}

/** The others come a page at a time, and always as far as the selected one. */
function otherCards(study, others) {
  const drawn = new Map(others.map((card) => [card, null]));
  const labels = [...new Set(others.map(labelOf))];
  const grid = h("div", { class: "cards" });
  const more = h("button", { type: "button", onclick: showMore });
  const filter = select([["", "All"], ...labels.map((label) => [label, label])], query().label, {
    onchange: () => (setQuery({ label: filter.value }), show()),
  });
  let most = PAGE;

  function show() {
    const wanted = others.filter((card) => !filter.value || labelOf(card) === filter.value);
    most = Math.max(most, wanted.findIndex((card) => card.name === study.selected) + 1);
    const shown = wanted.slice(0, most);
    for (const card of shown) drawn.set(card, drawn.get(card) ?? componentCard(study, card));
    if (
      shown.some((card, k) => grid.children[k] !== drawn.get(card)) ||
      grid.children[shown.length]
    ) {
      fill(
        grid,
        shown.map((card) => drawn.get(card)),
      );
    }
    fill(more, `Show the other ${wanted.length - shown.length}`);
    more.hidden = wanted.length === shown.length;
  }

  function showMore() {
    const next = grid.children.length;
    most = others.length;
    show();
    grid.children[next].querySelector("button").focus();
  }

  study.watchSelection(show);
  const title = h("h2", {}, `Not chosen: ${count(others.length, "component")}`);
  const header = h(
    "div",
    { class: "row apart" },
    title,
    labels.length > 1 && others.length > FEW && field("Taken for", filter),
  );
  return [header, grid, h("div", {}, more)];
}

export function componentsTab(study) {
  const rank = ({ name, chosen }) => {
    const place = study.sources.indexOf(study.source(name));
    return place >= 0 ? place : study.sources.length + (chosen ? 0 : 1);
  };
  const first = study.cards.filter((card) => card.chosen || card.proposed);
  const others = study.cards.filter((card) => !first.includes(card));
  others.sort((a, b) => (b.label === "doubtful") - (a.label === "doubtful"));
  first.sort((a, b) => rank(a) - rank(b));
  const inVolts = study.cards.some(({ wave }) => wave?.unit === "uv");
  const hasDiscs = study.review.channels.some(({ disc }) => disc);
  return [
    first.length > 0 && [
      h("h2", {}, first.every((card) => card.chosen) ? "Chosen" : "Chosen or rejected"),
      h(
        "div",
        { class: "cards" },
        first.map((card) => componentCard(study, card)),
      ),
    ],
    others.length > 0 && otherCards(study, others),
    empty(
      inVolts
        ? "A mean is what the component puts on its largest channel. "
        : "Means are in standard deviations (SD) of the background, and their sign is arbitrary. ",
      hasDiscs &&
        "Maps are seen from above, nose up: full discs are positive, empty ones negative.",
    ),
  ];
}
