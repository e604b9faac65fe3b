// The last 24 hours: a strip for each station, and the events of any hour in them.

import { request } from "./api.js";
import { html, svg } from "./dom.js";
import { badge, clock, duration, notice, section } from "./parts.js";

const HOUR = 3600;
const HOURS = 25; // a whole day, and the hour that is running
const STEP = 900;
const STEPS = (HOURS * HOUR) / STEP;
const FIGURES_EVERY = 60; // seconds
const EVENTS_EVERY = 5;
const LATEST_EVENTS = 10;
const EVENTS_OF_AN_HOUR = 500;
const TROUBLED_UP_TO = 12;

let start = 0; // of the first hour, in Unix seconds
let rows = new Map(); // each station's steps
let strips = new Map();
let chosen = { station: null, hour: null };
let found = { ...chosen, events: [], truncated: false };
let failure = null;
let loading = false;
let loadedAt = { figures: 0, events: 0 };

const seconds = (time) => Date.parse(time) / 1000;
const hourName = (hour) => new Date(1000 * hour).toTimeString().slice(0, 5);
const toneOf = (row) => (row.seconds_down ? "bad" : row.seconds_degraded ? "warn" : "ok");
const query = (keys) => new URLSearchParams(Object.entries(keys).filter(([, value]) => value != null));

function draw(steps) {
  // The worse a step, the lower its bar, so that colour is not the only sign.
  const tops = { ok: 0, warn: 4, bad: 7 };
  const paths = { ok: "", warn: "", bad: "" };
  for (const row of steps) {
    const tone = toneOf(row);
    paths[tone] += `M${(seconds(row.time) - start) / STEP} 10V${tops[tone]}h1V10z`;
  }
  const total = (key) => steps.reduce((sum, row) => sum + row[key], 0);
  const spent = (state) => total(`seconds_${state}`) && `${state} for ${duration(total(`seconds_${state}`))}`;
  const words = [spent("down"), spent("degraded")].filter(Boolean).join(", ");
  return { paths, words: words || (steps.length ? "no fault" : "nothing recorded yet") };
}

async function loadFigures(now) {
  const hour = new Date(1000 * now).setMinutes(0, 0, 0) / 1000;
  const since = hour - (HOURS - 1) * HOUR;
  const { history } = await request(`history?${query({ since, step: STEP })}`);
  [start, rows] = [since, new Map()];
  for (const row of history) rows.set(row.station, [...(rows.get(row.station) ?? []), row]);
  strips = new Map([...rows].map(([name, steps]) => [name, draw(steps)]));
}

async function loadEvents() {
  const wish = chosen;
  const { station, hour } = wish;
  const ask = (keys) => request(`events?${query({ station, ...keys })}`);
  const answer = await ask(hour ? { since: hour, until: hour + HOUR, limit: EVENTS_OF_AN_HOUR } : { limit: LATEST_EVENTS });
  // A fault may have begun long before the hour.
  const earlier = hour && station != null ? (await ask({ until: hour, limit: 1 })).events : [];
  if (wish === chosen) found = { ...wish, events: [...earlier, ...answer.events], truncated: hour && answer.truncated };
}

async function attempt(load) {
  try {
    await load();
    failure = null;
  } catch (error) {
    failure = error;
  }
}

// Gives whether anything was due.
export async function loadPast(status) {
  const now = seconds(status.time);
  if (loading || Math.abs(now - loadedAt.events) < EVENTS_EVERY) return false;
  [loading, loadedAt.events] = [true, now];
  await attempt(async () => {
    if (Math.abs(now - loadedAt.figures) >= FIGURES_EVERY) {
      await loadFigures(now);
      loadedAt.figures = now;
    }
    await loadEvents();
  });
  loading = false;
  return true;
}

export function select(station, hour) {
  chosen = { station, hour };
  return attempt(loadEvents);
}

// For a share of a strip's width.
export const hourAt = (share) => start + HOUR * Math.max(0, Math.min(HOURS - 1, Math.floor(share * HOURS)));

const hours = () => Array.from({ length: HOURS }, (_, index) => start + index * HOUR);

export function strip(name) {
  if (!start) return null;
  const { paths, words } = strips.get(name) ?? draw([]);
  const isTick = (hour) => new Date(1000 * hour).getHours() % 3 === 0;
  const tick = (hour) => svg("text", { x: `${(100 * (hour - start)) / HOUR / HOURS}%`, y: 22 }, hourName(hour));
  return svg(
    "svg",
    { class: "strip", "data-strip": name, role: "img", "aria-label": `The last 24 hours: ${words}` },
    svg("title", {}, `The last 24 hours: ${words}. Click for the events.`),
    svg(
      "svg",
      { viewBox: `0 0 ${STEPS} 10`, preserveAspectRatio: "none", height: 12 },
      svg("rect", { width: STEPS, height: 10 }),
      Object.entries(paths).map(([tone, d]) => d && svg("path", { class: tone, d })),
    ),
    hours().slice(0, -1).filter(isTick).map(tick),
  );
}

function troubled(hour, station) {
  const lines = [];
  for (const [name, steps] of rows) {
    const within = steps.filter((row) => seconds(row.time) >= hour && seconds(row.time) < hour + HOUR);
    if ((station ?? name) === name && within.some((row) => toneOf(row) !== "ok")) lines.push(`${name} ${draw(within).words}`);
  }
  const more = lines.length > TROUBLED_UP_TO ? ` · and ${lines.length - TROUBLED_UP_TO} more` : "";
  return lines.length > 0 && notice("warn", lines.slice(0, TROUBLED_UP_TO).join(" · ") + more);
}

const eventLine = ({ time, station, level, message }) =>
  html(
    "li",
    {},
    html("time", { datetime: time }, clock(time)),
    html("span", {}, level === "warning" && [badge("warn", "warning"), " "], station && html("b", {}, `${station} `), message),
  );

export function eventsPanel() {
  const { station, hour, events, truncated } = found;
  const button = (at, text) =>
    html("button", { type: "button", "data-hour": at ?? "", "aria-pressed": String(at === hour) }, text);
  const scope = hour ? `${station ?? "All stations"}, ${hourName(hour)} to ${hourName(hour + HOUR)}` : "the latest";
  return section(
    "Events",
    truncated ? `${scope}: the last ${EVENTS_OF_AN_HOUR}` : scope,
    start > 0 && html("div", { class: "hours" }, hours().slice(1).map((at) => button(at, hourName(at))), button(null, "Latest")),
    failure && notice("warn", `The history cannot be read: ${failure.message}`),
    hour && troubled(hour, station),
    events.length
      ? html("ul", { class: "events" }, [...events].reverse().map(eventLine))
      : html("p", { class: "quiet" }, "Nothing is recorded."),
  );
}
