// A row for each station, which opens to show its satellites and all else that is known of it.

import { html, svg } from "./dom.js";
import { strip } from "./history.js";
import {
  TONES, UNKNOWN, ageFigure, badge, bitRate, clock, count, facts, figure, link, notice, percent, plural, size,
} from "./parts.js";

const LEAST_ANCHOR_SCALE = 10; // seconds: the default IDS interval
const ORIGINS = { file: "config file", api: "API", mqtt: "MQTT", air: "directory on the air" };
const SYSTEMS = "GRECJSI";

function losses(station, service) {
  if (service === "rover") {
    const share = station.packets_lost / Math.max(1, station.packets + station.packets_lost);
    return figure("Packets lost", `${count(station.packets_lost)} (${percent(share, 1)})`);
  }
  return figure("Epochs dropped", count(station.epochs_dropped));
}

function summary(station, service) {
  const state = station.stale ? badge("idle", "unknown") : badge(TONES[station.state], station.state);
  const since = station.since && html("span", { class: "quiet" }, ` · since ${clock(station.since)}`);
  return html(
    "summary",
    { "data-station": station.name },
    html("div", { class: "name" }, html("h3", {}, station.name), state),
    html(
      "div",
      { class: "figures" },
      figure("Satellites", service === "mux" ? UNKNOWN : station.satellites.length),
      figure("In", bitRate(station.bit_rate_in)),
      figure("Out", bitRate(station.bit_rate_out)),
      figure("Size on air", station.size_ratio == null ? UNKNOWN : percent(station.size_ratio)),
      ageFigure("Age", station.age),
      losses(station, service),
    ),
    strip(station.name),
    station.reasons.map((reason) => notice(TONES[station.state], [reason, since])),
  );
}

function anchors(station) {
  const ages = new Map(Object.entries(station.anchor_ages));
  const names = [...new Set([...station.satellites, ...ages.keys()])];
  if (!names.length) return html("p", { class: "quiet" }, "No satellites are known.");
  names.sort((a, b) => SYSTEMS.indexOf(a[0]) - SYSTEMS.indexOf(b[0]) || a.localeCompare(b));
  const top = Math.max(LEAST_ANCHOR_SCALE, ...ages.values());
  const bar = (name) => {
    const age = ages.get(name);
    const height = age == null ? 0 : 6 + (94 * Math.max(0, age)) / top;
    return html(
      "li",
      { "data-system": name[0] },
      html("span", {}, age == null ? UNKNOWN : age.toFixed(0)),
      svg(
        "svg",
        { "aria-hidden": "true" },
        svg("rect", { y: `${100 - height}%`, width: "100%", height: `${height}%` }),
      ),
      html("b", {}, name),
    );
  };
  return html(
    "figure",
    {},
    html("figcaption", {}, "Anchor age by satellite, in seconds"),
    html("ul", { class: "anchors" }, names.map(bar)),
  );
}

function place(position) {
  const angle = (degrees, [plus, minus]) => `${Math.abs(degrees).toFixed(6)}° ${degrees < 0 ? minus : plus}`;
  return `${angle(position.latitude, "NS")}, ${angle(position.longitude, "EW")}, ${position.height.toFixed(2)}\u00a0m`;
}

const listed = (...parts) => parts.filter(Boolean).join(" · ");

function faults(station) {
  const counts = {
    "bad frames": station.bad_frames,
    "bytes that were not RTCM": station.skipped_bytes,
    "damaged packets": station.packets_damaged,
    "duplicates": station.packets_duplicated,
    "undecodable packets": station.packets_undecodable,
    "packets of an unknown format": station.packets_unknown_format,
  };
  return listed(...Object.entries(counts).map(([what, value]) => value && `${what}: ${count(value)}`));
}

function body(station, { service, editable }) {
  return html(
    "div",
    { class: "body" },
    service !== "mux" && anchors(station), // a multiplexer decodes nothing
    facts([
      ["Source", station.source && link(station.source)],
      ["On the air", listed(
        station.method,
        station.profile,
        station.fit && `up to ${station.fit.max_satellites} satellites every ${station.fit.interval} s`,
        station.address != null && `address ${station.address}`,
        station.priority != null && `priority ${station.priority}`,
      )],
      ["Position", station.position && place(station.position)],
      ["Equipment", listed(station.receiver, station.antenna)],
      ["Messages", Object.keys(station.messages).join(" ")],
      ["Totals", listed(plural(station.epochs, "epoch"), `${size(station.bytes_in)} in`, `${size(station.bytes_out)} out`)],
      ["Faults", faults(station)],
      ["Defined by", ORIGINS[station.origin]],
    ]),
    editable && html("button", { type: "button", "data-edit": station.name }, "Edit"),
  );
}

export const stationRow = (station, status, open) =>
  html(
    "details",
    { class: "card station", open },
    summary(station, status.service),
    open && body(station, status),
  );
