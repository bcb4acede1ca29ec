// The result in a few sentences.

import { h } from "../lib/dom.js";
import { count, moment, number } from "../lib/format.js";
import { href } from "../lib/router.js";
import { notice } from "../lib/widgets.js";
import { TONES, coordinates, frameName, near, side } from "./marks.js";

const NOT_RULED_OUT = "This does not rule one out.";

function placeOf(source, frame) {
  const { name, reliability, position_mm, confidence_radius_mm } = source;
  if (reliability === "unreliable") {
    return `The location of ${name} is unreliable: do not use its coordinates. ${source.reasons[0]}`;
  }
  const hemisphere = { left: "on the left", right: "on the right" }[side(source, frame)];
  const at = `at (${coordinates(position_mm)}) mm in ${frameName(frame)}`;
  const where = [hemisphere, at, near(source)].filter(Boolean).join(", ");
  const radius = `with a 95% radius of ${confidence_radius_mm.toFixed(1)} mm`;
  return `${name} lies ${where}. Its location is ${reliability}, ${radius}.`;
}

function roleOf({ name, response }, links, { leader }) {
  if (response) return `It is the strongest, and peaks at ${Math.round(response.latency_ms)} ms.`;
  if (leader === null) return links.length > 0 && "No source is shown to lead the others.";
  const led = links.filter((link) => link.source === name && link.direction);
  const lags = led.map((link) => `${link.target} by ${Math.round(link.lag_ms)} ms`);
  return led.length > 0 && `It leads ${lags.join(", ")}.`;
}

const doubtful = ({ candidates }) =>
  candidates?.length > 0 &&
  `${count(candidates.length, "candidate")} may or may not be epileptic: accept one to count it.`;

function nothing({ job, result }) {
  if (job.params.components?.length === 0) {
    return ["No source is left", "plain", "No component was accepted, so nothing was located."];
  }
  if (job.kind === "seeg-evoked") {
    const lines = [`Nothing responds in ${count(result.n_trials, "trial")}. ${NOT_RULED_OUT}`];
    return ["No response found", "plain", lines, "It may be faint, late or far from the contacts."];
  }
  if (result.virtual_electrodes?.length) {
    const title = count(result.virtual_electrodes.length, "virtual electrode");
    return [title, "plain", "They are the signals at the points that you gave, with no verdict."];
  }
  return [
    "No epileptic source found",
    "plain",
    `Nothing was judged epileptic. ${NOT_RULED_OUT}`,
    "It may have been silent, faint or far from the sensors.",
    doubtful(result),
  ];
}

function located(study) {
  const { job, result, sources, links } = study;
  if (!sources.length) return nothing(study);
  const seen = new Set();
  const distinct = sources.filter(({ name, same_as }) => seen.add(name) && !seen.has(same_as));
  const reliable = distinct.filter((source) => source.reliability === "reliable").length;
  const found = count(distinct.length, job.kind === "seeg-evoked" ? "response" : "source");
  const [first] = sources;
  return [
    `${found}, ${reliable || "none"} reliably located`,
    TONES[first.reliability],
    placeOf(first, result.frame),
    roleOf(first, links, result),
    first.same_as && `Both methods found it: it is also ${first.same_as}.`,
    doubtful(result),
  ];
}

function separated({ result: { components, channels } }) {
  const chosen = components.filter((one) => one.chosen).map((one) => one.name);
  return [
    `${chosen.length || "None"} of ${count(components.length, "component")} taken for epileptic`,
    "plain",
    chosen.length > 0 && `${chosen.join(", ")} stood out, on ${count(channels.length, "channel")}.`,
    "A separation gives no positions.",
  ];
}

function deep({ result }) {
  const { detected, overruled, electrode, p_value, latency_ms, basal_temporal } = result;
  const scope = result.triggers ? count(result.n_epochs, "epoch") : "the whole recording";
  const test =
    p_value === null ? "The paper's trials ran" : `The test gave p = ${number(p_value, 2)}`;
  const basis = `${test} on ${scope} and ${count(result.channels.length, "electrode")}.`;
  if (!detected) {
    const title = overruled ? "A reviewer rejected the source" : "No source detected";
    return [
      title,
      "plain",
      basis,
      !overruled && `${NOT_RULED_OUT} It may be too faint, or too rare.`,
    ];
  }
  const what = result.screening ? "A basal temporal pattern" : "A source is detected";
  return [
    `${overruled ? "A reviewer accepted a source" : what}, largest on ${electrode}`,
    basal_temporal && !overruled ? "good" : "warn",
    overruled ? "No test stands behind this choice." : basis,
    latency_ms !== null &&
      `It peaks at ${number(latency_ms)} ms with about ${number(result.amplitude_uv, 2)} µV, and ` +
        `its map is ${basal_temporal ? "" : "not "}basal temporal.`,
    "The electrode says where the source shows on the scalp, not where it lies.",
  ];
}

export function answer(study) {
  const words = { separation: separated, "scalp-deep-source": deep }[study.job.kind] ?? located;
  const [title, tone, ...lines] = words(study);
  return h(
    "section",
    { class: `card answer ${tone}` },
    h("h2", {}, title),
    h("p", {}, lines.filter(Boolean).join(" ")),
  );
}

function choiceLine({ user, accepted, rejected, created_at, job_id }) {
  const done = Object.entries({ accepted, rejected })
    .filter(([, names]) => names.length)
    .map(([verb, names]) => `${verb} ${names.join(", ")}`);
  return h(
    "li",
    {},
    `${user.name} ${done.join(" and ") || "kept the components"} on ${moment(created_at)}. `,
    h("a", { href: href(`/jobs/${job_id}`) }, "The result before"),
  );
}

export const choicesMade = ({ choices }) =>
  choices?.length > 0 &&
  notice("info", h("strong", {}, "Chosen by a reviewer"), h("ul", {}, choices.map(choiceLine)));
