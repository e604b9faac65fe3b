// Asks for the status once a second, and keeps the page in step with it.

import { request } from "./api.js";
import { channelPanel, recordReception } from "./channels.js";
import { byId, html, update } from "./dom.js";
import { openForm, openGiveBack } from "./form.js";
import { eventsPanel, hourAt, loadPast, select } from "./history.js";
import { mapPanel } from "./map.js";
import { TONES, clock, duration, notice, plural } from "./parts.js";
import { peerPanels } from "./peers.js";
import { receiverPanel } from "./receivers.js";
import { stationRow } from "./stations.js";

const PERIOD_MS = 950; // so that it falls on every fourth tick
const PATIENCE_MS = 3000; // from the latest answer
const OPEN_UP_TO = 4; // with more stations than this, their rows start closed and can be filtered
const NAMED_UP_TO = 4; // stations with a problem, at the top of the page
const SERVICES = { "head-end": "head end", "mux": "multiplexer", "rover": "rover" };
const NO_STATIONS = {
  "head-end": "No station is configured.",
  "mux": "No station has been heard from.",
  "rover": "No station has been heard on the air.",
};
const WORST_FIRST = ["down", "degraded", "ok"];

const opened = new Map(); // the user's own choices, by station name
let latest = null;
let heardAt = Date.now();
let askedAt = 0;
let asking = false;
let failure = null;
let drawnAt = 0;

const isOpen = (name) => opened.get(name) ?? latest.stations.length <= OPEN_UP_TO;
const isStale = () => Boolean(failure) || Math.abs(Date.now() - heardAt) > PATIENCE_MS;
const silence = () => Math.abs(Date.now() - heardAt) / 1000;

// Without contact, ages go on counting and no station is called well.
function present() {
  const stale = isStale();
  const aged = (station) => ({ ...station, stale, age: station.age == null ? null : station.age + silence() });
  const stations = [...latest.stations, ...latest.departed];
  return { ...latest, stale, stations: stale ? stations.map(aged) : stations };
}

function verdict() {
  if (isStale()) return ["bad", "No contact"];
  if (!latest) return ["", "Connecting"];
  if (!latest.ready) return ["bad", "Not ready"];
  if (latest.problems.length) return ["warn", "Needs attention"];
  return ["ok", latest.service === "rover" ? "Receiving" : "Running"];
}

function lostContact() {
  const words = failure?.message ?? "The service does not answer.";
  return latest ? `${words} The figures below are from ${clock(heardAt)}, ${duration(silence())} ago.` : words;
}

function problems(status) {
  const down = new Set(status.stations.filter((each) => each.state === "down").map((each) => each.name));
  const line = ({ station, message, since, seconds }) =>
    notice(down.has(station) ? "bad" : "warn", [
      station && html("b", {}, `${station} `),
      message,
      html("span", { class: "quiet" }, ` · since ${clock(since)}, ${duration(seconds)}`),
    ]);
  const general = status.problems.filter((each) => each.station == null);
  const own = status.problems.filter((each) => each.station != null);
  own.sort((a, b) => down.has(b.station) - down.has(a.station));
  const explained = status.problems.some(({ station, message }) => station || message.includes(status.reason));
  return [
    status.reason && !explained && notice("bad", status.reason),
    [...general, ...own.slice(0, NAMED_UP_TO)].map(line),
    own.length > NAMED_UP_TO && notice("warn", `And ${plural(own.length - NAMED_UP_TO, "more station")}, listed first below.`),
  ];
}

const notes = ({ overrides, passed_over: passedOver, editable }) => [
  Object.entries(overrides).map(([name, change]) =>
    notice("plain", [
      `${name} of the config file was ${change} here, so edits to the file may not reach it. `,
      editable && html("button", { type: "button", "data-give-back": name }, "Give back to the file"),
    ]),
  ),
  Object.entries(passedOver).map(([name, why]) => notice("plain", `${name} is within the radius, but not carried: ${why}`)),
];

function tally(stations) {
  const among = (state) => stations.filter((station) => station.state === state).length;
  return Object.keys(TONES).filter(among).map((state) => `${among(state)} ${state}`).join(" · ");
}

function matching(stations) {
  const words = byId("filter").value.toLowerCase().split(/\s+/);
  const text = ({ name, state, reasons }) => [name, state, ...reasons].join(" ").toLowerCase();
  return stations
    .filter((station) => words.every((word) => text(station).includes(word)))
    .sort((a, b) => WORST_FIRST.indexOf(a.state) - WORST_FIRST.indexOf(b.state));
}

function render() {
  drawnAt = Date.now();
  const [tone, words] = verdict();
  document.title = `${words} · darc-caster ${SERVICES[latest?.service] ?? ""}`;
  byId("verdict").className = `badge ${tone}`;
  update(byId("verdict"), words);
  update(byId("contact"), isStale() && notice("bad", lostContact()));
  document.body.classList.toggle("stale", isStale());
  if (!latest || (document.hidden && byId("stations").hasChildNodes())) return;

  const status = present();
  const shown = matching(status.stations);
  const nothing = status.stations.length ? "No station matches the filter." : NO_STATIONS[status.service];
  update(byId("service"), SERVICES[status.service]);
  update(byId("about"), `version ${status.version} · up ${duration(status.uptime)}`);
  update(byId("receiver"), status.service === "rover" && receiverPanel(status));
  update(byId("notices"), problems(status));
  update(byId("channels"), status.channels.map(channelPanel));
  update(byId("tally"), tally(status.stations));
  update(byId("notes"), notes(status));
  update(
    byId("stations"),
    shown.map((station) => stationRow(station, status, isOpen(station.name))),
    !shown.length && html("p", { class: "card padded quiet" }, nothing),
  );
  update(byId("map"), mapPanel(shown, status, byId("map").clientWidth));
  update(byId("events"), eventsPanel());
  update(byId("peers"), peerPanels(status));
  byId("filter").hidden = status.stations.length <= OPEN_UP_TO && !byId("filter").value;
  byId("add").hidden = !status.editable;
  byId("read-only").hidden = status.editable || status.service !== "head-end";
}

async function refresh() {
  [asking, askedAt] = [true, Date.now()];
  try {
    latest = await request("status");
    [heardAt, failure] = [Date.now(), null];
    recordReception(latest);
    if (!document.hidden) loadPast(latest).then((news) => news && render());
  } catch (error) {
    failure = error;
  }
  asking = false;
  render();
}

function tick() {
  if (!asking && Math.abs(Date.now() - askedAt) >= PERIOD_MS) refresh();
  else if (isStale() && Date.now() - Math.max(drawnAt, heardAt) >= PERIOD_MS) render();
}

async function showEvents(station, hour) {
  await select(station, hour);
  render();
  byId("events").scrollIntoView();
}

const complain = (error) => alert(error.message);
const namesInUse = () => latest.stations.map((station) => station.name);

document.querySelector("main").addEventListener("click", (event) => {
  const target = event.target.closest("[data-strip], [data-hour], [data-station], [data-edit], [data-give-back]");
  if (!target) return;
  event.preventDefault();
  const { strip, hour, station, edit, giveBack } = target.dataset;
  const box = target.getBoundingClientRect();
  if (strip != null) showEvents(strip, hourAt((event.clientX - box.left) / box.width));
  else if (hour != null) showEvents(null, Number(hour) || null);
  else if (edit != null) openForm(edit, namesInUse).catch(complain);
  else if (giveBack != null) openGiveBack(giveBack);
  else {
    opened.set(station, !isOpen(station));
    render();
  }
});
byId("add").addEventListener("click", () => openForm(null, namesInUse).catch(complain));
byId("filter").addEventListener("input", render);
byId("editor").addEventListener("close", refresh);
document.addEventListener("visibilitychange", render);
refresh();

const TICKER = new URL("ticker.js", import.meta.url).href;
const policy = window.trustedTypes?.createPolicy("ticker", { createScriptURL: () => TICKER });
new Worker(policy?.createScriptURL("") ?? TICKER).addEventListener("message", tick);
