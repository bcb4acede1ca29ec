// What all views of one result share: its data, the selection, and the changes not yet run.

import { query, setQuery } from "../lib/router.js";

// In the order of the report's figures.
const COLOURS = ["vermillion", "blue", "green", "purple", "orange", "sky"];

/** An unreliable source is grey, and twins of the two MEG methods share a colour. */
function coloursOf(sources) {
  const [colours, unused] = [new Map(), [...COLOURS]];
  for (const { name, reliability, same_as } of sources) {
    const own = () => colours.get(same_as) ?? `var(--${unused.shift() ?? "ink"})`;
    colours.set(name, reliability === "unreliable" ? "var(--edge)" : own());
  }
  return colours;
}

export class Study {
  #watchers = [];
  #colours;

  constructor({ job, result, review, signal, canEdit }) {
    Object.assign(this, { job, result, review, signal });
    this.sources = result.sources ?? [];
    this.candidates = result.candidates ?? [];
    this.links = result.links ?? [];
    this.cards = review.components;
    this.canChoose = canEdit && (job.kind !== "localization" || "sources" in job.inputs);
    this.#colours = coloursOf(this.sources);
    const { source, change = "" } = query();
    const first = this.sources[0] ?? this.candidates[0] ?? this.cards.find((card) => card.chosen);
    this.selected = (this.source(source) ?? this.card(source) ?? first)?.name;
    /** The components whose choice the reviewer has turned round. */
    this.changed = new Set(change.split(",").filter((name) => this.canChoose && this.card(name)));
  }

  source = (name) => this.sources.find((source) => source.name === name);
  candidate = (name) => this.candidates.find((candidate) => candidate.name === name);
  card = (name) => this.cards.find((card) => card.name === name);
  colour = (name) => this.#colours.get(name) ?? "var(--ink)";

  /** Call `watcher` now, and after each change of the selection or the choice. */
  watch(watcher) {
    this.#watchers.push(watcher);
    watcher();
  }

  /** Call `watcher` with the selected name, now and whenever a source is picked. */
  watchSelection(watcher) {
    this.#watchers.push((picked) => picked && watcher(this.selected));
    watcher(this.selected);
  }

  select(name) {
    this.selected = name;
    setQuery({ source: name });
    this.#tell(true);
  }

  toggle(name) {
    if (!this.changed.delete(name)) this.changed.add(name);
    this.#noteChanges();
  }

  discard() {
    this.changed.clear();
    this.#noteChanges();
  }

  #noteChanges() {
    setQuery({ change: [...this.changed].join(",") });
    this.#tell(false);
  }

  #tell(picked) {
    for (const watcher of this.#watchers) watcher(picked);
  }
}
