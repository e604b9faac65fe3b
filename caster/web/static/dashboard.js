// Asks for the status once a second, and keeps the page in step with it.

import { request } from "./api.js";
import { channelPanel, recordReception } from "./channels.js";
import { byId, html, update } from "./dom.js";
import { openForm } from "./form.js";
import { duration, notice } from "./parts.js";
import { peerPanels } from "./peers.js";
import { TONES, stationRow } from "./stations.js";

const PERIOD_MS = 1000;
const OPEN_UP_TO = 4; // with more stations than this, their rows start closed
const SERVICES = { "head-end": "head end", "mux": "multiplexer", "rover": "rover" };
const NO_STATIONS = {
  "head-end": "No station is configured.",
  "mux": "No station has been heard from.",
  "rover": "No station has been heard on the air.",
};

const opened = new Map(); // the user's own choices, by station name
let status = null;
let heardAt = null;
let failure = null;

const isOpen = (name) => opened.get(name) ?? status.stations.length <= OPEN_UP_TO;

function verdict() {
  if (failure) return ["bad", "No contact"];
  if (!status.ready) return ["bad", "Not ready"];
  const links = [status.mqtt, ...status.channels.flatMap((c) => c.links), ...status.outputs.map((o) => o.link)];
  const troubled =
    status.warnings.length ||
    status.archive?.error ||
    status.stations.some((station) => station.state !== "ok") ||
    links.some((link) => link?.error && !link.connected);
  return troubled ? ["warn", "Needs attention"] : ["ok", status.service === "rover" ? "Receiving" : "Running"];
}

function notices() {
  if (failure) {
    const since = heardAt ? ` The figures below are from ${heardAt.toLocaleTimeString()}.` : "";
    return notice("bad", failure.message + since);
  }
  return [status.reason && notice("bad", status.reason), status.warnings.map((text) => notice("warn", text))];
}

function tally() {
  const among = (state) => status.stations.filter((station) => station.state === state).length;
  return Object.keys(TONES).filter(among).map((state) => `${among(state)} ${state}`).join(" · ");
}

function render() {
  const [tone, words] = verdict();
  byId("verdict").className = `badge ${tone}`;
  update(byId("verdict"), words);
  update(byId("notices"), notices());
  document.body.classList.toggle("stale", Boolean(failure));
  if (!status) return;

  document.title = `${words} · darc-caster ${SERVICES[status.service]}`;
  update(byId("service"), SERVICES[status.service]);
  update(byId("about"), `version ${status.version} · up ${duration(status.uptime)}`);
  update(byId("channels"), status.channels.map(channelPanel));
  update(byId("tally"), tally());
  update(
    byId("stations"),
    status.stations.map((station) => stationRow(station, status, isOpen(station.name))),
    !status.stations.length && html("p", { class: "card padded quiet" }, NO_STATIONS[status.service]),
  );
  update(byId("peers"), peerPanels(status));
  byId("add").hidden = !status.editable;
  byId("read-only").hidden = status.editable || status.service !== "head-end";
}

async function refresh() {
  try {
    status = await request("status");
    [heardAt, failure] = [new Date(), null];
    recordReception(status);
  } catch (error) {
    failure = error;
  }
  render();
}

async function poll() {
  try {
    if (!document.hidden || !status) await refresh();
  } finally {
    setTimeout(poll, PERIOD_MS);
  }
}

function edit(name) {
  const namesInUse = () => status.stations.map((station) => station.name);
  openForm(name, namesInUse).catch((error) => alert(error.message));
}

byId("stations").addEventListener("click", (event) => {
  const row = event.target.closest("[data-station]");
  if (row) {
    event.preventDefault();
    opened.set(row.dataset.station, !isOpen(row.dataset.station));
    render();
  } else if (event.target.dataset.edit) {
    edit(event.target.dataset.edit);
  }
});
byId("add").addEventListener("click", () => edit(null));
byId("editor").addEventListener("close", refresh);
poll();
