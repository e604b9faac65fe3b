// Numbers in words, and the small pieces that every panel is made of.

import { html, svg } from "./dom.js";

export const UNKNOWN = "–";
export const TONES = { ok: "ok", degraded: "warn", down: "bad" };

const OLD_DATA = 5; // seconds

export const count = (value) => value.toLocaleString("en");

export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)} %`;

export function bitRate(value) {
  if (value == null) return UNKNOWN;
  return value < 999.5 ? `${value.toFixed(0)} bit/s` : `${(value / 1000).toFixed(1)} kbit/s`;
}

export function size(bytes) {
  const step = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${(bytes / 1000 ** step).toFixed(step ? 1 : 0)} ${["B", "kB", "MB", "GB", "TB"][step]}`;
}

export function duration(seconds) {
  if (seconds == null) return UNKNOWN;
  if (seconds < 10) return `${seconds.toFixed(1)} s`;
  if (seconds < 120) return `${seconds.toFixed(0)} s`;
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours < 1) return `${minutes} min`;
  return hours < 24 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} d ${hours % 24} h`;
}

export const distance = (metres) => (metres < 1000 ? `${metres.toFixed(0)} m` : `${+(metres / 1000).toFixed(1)} km`);

// In the browser's time zone, and with the day unless that is today.
export function clock(time) {
  const date = new Date(time);
  const today = date.toDateString() === new Date().toDateString();
  return `${today ? "" : date.toDateString().slice(4, 11)}${date.toTimeString().slice(0, 8)}`;
}

// A tone is "ok", "warn" or "bad". It always comes with words, so that colour is never the only sign.
export const badge = (tone, text) => html("span", { class: `badge ${tone}` }, text);

export const notice = (tone, text) => html("p", { class: `notice ${tone}` }, text);

export const figure = (label, value, tone = "") =>
  html("div", { class: `figure ${tone}` }, html("span", {}, label), html("b", {}, value));

export const ageFigure = (label, age) => figure(label, duration(age), age > OLD_DATA ? "warn" : "");

export const section = (title, note, ...content) =>
  html(
    "section",
    {},
    html("div", { class: "heading" }, html("h2", {}, title), html("span", {}, note)),
    html("div", { class: "card padded" }, content),
  );

export const facts = (pairs) =>
  html(
    "dl",
    {},
    pairs
      .filter(([, value]) => value || value === 0)
      .map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]),
  );

export function link(status) {
  const details = [
    status.clients > 0 && plural(status.clients, "client"),
    size(status.bytes),
    status.dropped > 0 && `${count(status.dropped)} dropped`,
    status.reconnects > 0 && plural(status.reconnects, "reconnect"),
    status.error,
  ];
  return html(
    "span",
    { class: "link" },
    status.connected ? badge("ok", "connected") : badge(status.error ? "bad" : "idle", status.state),
    html("code", {}, status.url),
    html("span", { class: "quiet" }, details.filter(Boolean).join(" · ")),
  );
}

// One value a second, the newest at the right. A null leaves a gap.
export function chart({ title, values, top, unit, tone = "" }) {
  const seconds = Math.max(60, 60 * Math.ceil((values.length - 1) / 60));
  const runs = [[]];
  values.forEach((value, index) => {
    const x = seconds - (values.length - 1 - index);
    if (value == null) runs.push([]);
    else runs.at(-1).push([x, (100 - 100 * Math.min(1, Math.max(0, value / top))).toFixed(1)]);
  });
  const drawn = runs.filter((run) => run.length);
  const lines = drawn.map((run) => `M${run[0]}L${run.join(" ")}`);
  const areas = drawn.map((run, index) => `${lines[index]}V100H${run[0][0]}Z`);
  const labels = (name, texts) => html("div", { class: name }, texts.map((t) => html("span", {}, t)));
  return html(
    "figure",
    { class: `chart ${tone}` },
    html("figcaption", {}, title),
    labels("scale", [`${top} ${unit}`, `${top / 2} ${unit}`, "0"]),
    svg(
      "svg",
      { viewBox: `0 0 ${seconds} 100`, preserveAspectRatio: "none", role: "img", "aria-label": title },
      svg("path", { class: "grid", d: [0, 50, 100].map((y) => `M0 ${y}H${seconds}`).join("") }),
      svg("path", { class: "area", d: areas.join("") }),
      svg("path", { class: "line", d: lines.join("") }),
    ),
    labels("axis", [`${seconds / 60} min ago`, "now"]),
  );
}
