// The chart of an endpoint's messages over time.

import { ApiError, countOutcomes, now } from "../api.js";
import { h } from "../dom.js";
import { day, hour, minute, number } from "../format.js";
import { select } from "../forms.js";
import { live } from "../live.js";
import { card, emptyState, labelOf, outcomes, table } from "../widgets.js";

/** @typedef {{name: string, bars: number, width: number, label: Intl.DateTimeFormatOptions}} Range */

/** @type {Range[]} */
const ranges = [
  { name: "Last hour", bars: 30, width: 2 * minute, label: { timeStyle: "short" } },
  { name: "Last 24 hours", bars: 24, width: hour, label: { timeStyle: "short" } },
  { name: "Last 7 days", bars: 28, width: 6 * hour, label: { weekday: "short", hour: "numeric" } },
  { name: "Last 30 days", bars: 30, width: day, label: { month: "short", day: "numeric" } },
];

/**
 * @param {AbortSignal} signal
 * @param {string} id
 * @returns {Region & {catchUp(): void}} catchUp is for a change that another part of the page has seen.
 */
export function chart(signal, id) {
  const choice = select("range", ranges.map(({ name }) => [name, name]), ranges[1].name);
  let chosen = false;
  /** Counting costs more than anything else that the pages ask for, so the chart rests afterwards: half a minute for a million messages. */
  let restUntil = 0, timer = 0;
  /** @returns {Promise<{range: Range, periods: Period[]}>} */
  const load = async () => {
    const range = ranges[choice.selectedIndex];
    try {
      const { data } = await countOutcomes(id, timeOf(range), range.bars);
      restUntil = Date.now() + 0.03 * data.reduce((sum, period) => sum + sumOf(period), 0);
      return { range, periods: data };
    } catch (error) {
      // A busy endpoint has more in a day than can be counted.
      if (chosen || choice.selectedIndex === 0 || !(error instanceof ApiError && error.field === "since")) throw error;
      choice.selectedIndex--;
      return load();
    }
  };
  const { element, refresh } = live(signal, load, ({ range, periods }) => draw(range, periods), { longestPause: 30_000 });
  choice.ariaLabel = "Time shown";
  choice.addEventListener("change", () => {
    chosen = true;
    refresh();
  });
  const catchUp = () => {
    clearTimeout(timer);
    timer = setTimeout(refresh, Math.max(restUntil - Date.now(), 200));
  };
  return { element: card("Messages", choice, element), refresh, catchUp };
}

/**
 * Ends a range on a round local time, so that its bars stay where they are. That is a little ahead, in case the clock is behind.
 * @param {Range} range
 */
function timeOf({ bars, width }) {
  const zone = new Date().getTimezoneOffset() * minute;
  const until = Math.ceil((now() + 10_000 - zone) / width) * width + zone;
  return { since: new Date(until - bars * width).toISOString(), until: new Date(until).toISOString() };
}

/** @param {Period} period */
const sumOf = (period) => outcomes.reduce((sum, outcome) => sum + period[outcome], 0);

/** @param {Range} range @param {Period[]} periods */
function draw(range, periods) {
  const highest = Math.max(...periods.map(sumOf));
  if (highest === 0) return emptyState("No messages in this time", "Choose a longer one, or come back when there have been events.");
  const unit = 2 * 10 ** Math.max(Math.floor(Math.log10(highest / 2)), 0);
  const top = Math.ceil(highest / unit) * unit;
  /** @param {Period} period */
  const when = (period) => new Date(period.start).toLocaleString(undefined, range.label);
  // Successes are removed sooner than failures, and the oldest go first.
  const beforeSuccess = periods.slice(0, Math.max(periods.findIndex(({ delivered }) => delivered > 0), 0));
  const unsure = beforeSuccess.some(sumOf) ? beforeSuccess : [];
  /** @param {Period} period */
  const bar = (period) => {
    const parts = outcomes.filter((outcome) => period[outcome] > 0);
    const title = [when(period), ...parts.map((outcome) => `${labelOf(outcome)}: ${number(period[outcome])}`)].join("\n");
    return h("div", { title, class: unsure.includes(period) && "unsure" }, parts.map((outcome) => segment(outcome, period[outcome] / top)));
  };
  const totals = outcomes.map((outcome) => periods.reduce((sum, period) => sum + period[outcome], 0));
  return [
    h("ul", { class: "legend" }, outcomes.map((outcome, i) =>
      h("li", {}, h("span", { class: `segment ${outcome}` }), `${labelOf(outcome)} `, h("strong", {}, number(totals[i]))))),
    h("div", { class: "chart", "aria-hidden": "true" },
      h("div", { class: "scale" }, [top, top / 2, 0].map((n) => h("span", {}, number(n)))),
      h("div", { class: "bars" }, periods.map(bar)),
      h("div", { class: "axis" }, h("span", {}, when(periods[0])), h("span", {}, when(periods[periods.length / 2])), h("span", {}, "Now"))),
    h("div", { class: "for-readers" }, table("Messages over time", ["From", ...outcomes.map(labelOf)],
      periods.filter(sumOf).map((period) => [when(period), ...outcomes.map((outcome) => number(period[outcome]))]))),
    h("p", { class: "hint" }, "Each message is counted at the time it was created, by how it stands now. Plain tests are left out. Failed ones are kept for longer than delivered ones",
      unsure.length > 0 ? ", so the hatched time may have had deliveries that no longer show." : "."),
  ];
}

/**
 * Returns an outcome's share of a bar.
 * @param {Outcome} outcome
 * @param {number} share
 */
export function segment(outcome, share) {
  const element = h("span", { class: `segment ${outcome}` });
  element.style.flexBasis = `${100 * share}%`;
  return element;
}
