// The review of a job that has succeeded: the answer first, and then what it rests on.

import { address, get } from "../lib/api.js";
import { fill, h, uniqueId } from "../lib/dom.js";
import { query, setQuery } from "../lib/router.js";
import { warnings } from "../lib/widgets.js";
import { WORKFLOWS } from "../lib/words.js";
import { answer, choicesMade } from "./answer.js";
import { componentsTab } from "./cards.js";
import { pendingBar } from "./choice.js";
import { networkTab } from "./network.js";
import { sourcesTab } from "./sources.js";
import { Study } from "./study.js";
import { traceSets, tracesTab } from "./traces.js";

const KINDS = [...Object.keys(WORKFLOWS), "separation", "localization"];

const styled = new Promise((resolve) => {
  const href = address("/static/review/review.css");
  document.head.append(h("link", { rel: "stylesheet", href, onload: resolve, onerror: resolve }));
});

export const canReview = (job) => KINDS.includes(job.kind);

/** Those that have something to show, as `[key, title, draw]`. */
function tabsOf(study) {
  const { job, sources, candidates, cards } = study;
  const located = sources.length + candidates.length;
  const isNetwork = job.kind.endsWith("-network") && sources.length > 1;
  return [
    located && ["sources", sources.length ? "Sources" : "Candidates", sourcesTab],
    cards.length && ["components", "Components", componentsTab],
    !located && job.inputs.electrodes && ["contacts", "Contacts", sourcesTab],
    isNetwork && ["network", "Network", networkTab],
    traceSets(study).length && ["traces", "Traces", tracesTab],
  ].filter(Boolean);
}

/** A tab is drawn when it is first shown, and then keeps its state. */
function tabbed(study, offered) {
  const tabs = offered.map(([key, title, draw]) => {
    const [id, panelId] = [uniqueId(), uniqueId()];
    const about = { id, type: "button", role: "tab", "aria-controls": panelId };
    const control = h("button", { ...about, onclick: () => choose(key) }, title);
    const panel = h("div", {
      id: panelId,
      role: "tabpanel",
      "aria-labelledby": id,
      class: "stack",
    });
    return { key, draw, control, panel };
  });

  function show(key) {
    for (const tab of tabs) {
      const shown = tab.key === key;
      Object.assign(tab.control, { ariaSelected: String(shown), tabIndex: shown ? 0 : -1 });
      tab.panel.hidden = !shown;
      if (shown && !tab.panel.hasChildNodes()) fill(tab.panel, tab.draw(study));
    }
  }

  function choose(key) {
    setQuery({ tab: key });
    show(key);
  }

  function onkeydown(event) {
    const now = tabs.findIndex((tab) => tab.control === event.target);
    const next = { ArrowRight: now + 1, ArrowLeft: now - 1, Home: 0, End: -1 }[event.key];
    if (next === undefined || event.altKey) return;
    event.preventDefault();
    const tab = tabs.at(next % tabs.length);
    tab.control.focus();
    choose(tab.key);
  }

  const list = { role: "tablist", "aria-label": "Views of the result", class: "tabs", onkeydown };
  show((tabs.find((tab) => tab.key === query().tab) ?? tabs[0]).key);
  return [
    h(
      "div",
      list,
      tabs.map((tab) => tab.control),
    ),
    tabs.map((tab) => tab.panel),
  ];
}

export async function showReview(root, job, { signal, canEdit }) {
  const read = (part) => get(`/v1/jobs/${job.id}/${part}`, { signal });
  const [result, provenance, review] = await Promise.all([
    read("result"),
    read("provenance"),
    // The answer stands even if what lies behind it cannot be read.
    read("review").catch((error) => {
      if (error.status === undefined) throw error;
      const warning = `The components cannot be shown. ${error.message}`;
      return { channels: [], components: [], link_courses: [], warnings: [warning] };
    }),
    styled,
  ]);
  const study = new Study({ job, result, review, signal, canEdit });
  const tabs = tabsOf(study);
  const notes = [warnings([...review.warnings, ...result.warnings]), choicesMade(provenance)];
  fill(
    root,
    h(
      "div",
      { class: "lead" },
      answer(study),
      notes.some(Boolean) && h("div", { class: "stack" }, notes),
    ),
    tabs.length > 0 && tabbed(study, tabs),
    pendingBar(study),
  );
}
