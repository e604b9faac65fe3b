// Whom the service talks to beside its stations and channels: a broker, outputs, clients, the disk.

import { html } from "./dom.js";
import { UNKNOWN, badge, count, duration, facts, link, notice, plural, section, size } from "./parts.js";
import { whereabouts } from "./receivers.js";

const MAX_CLIENT_ROWS = 100;

const table = (columns, rows) =>
  html(
    "table",
    {},
    html("thead", {}, html("tr", {}, columns.map((name) => html("th", {}, name)))),
    html(
      "tbody",
      {},
      rows.map((row) => html("tr", {}, row.map((cell, i) => html("td", { "data-label": columns[i] }, cell)))),
    ),
  );

const served = (asked, given) => (given === asked ? asked : `${asked} → ${given ?? "nothing"}`);

function outputs(all) {
  const rows = all.map((output) => {
    const counts = Object.entries(output.counts).map(([name, n]) => `${name.replaceAll("_", " ")}: ${count(n)}`);
    const notes = [...(output.distance == null ? [] : [whereabouts(output)]), ...output.notes, ...counts].join(" · ");
    return [
      served(output.station, output.serving),
      link(output.link),
      [output.altered && [badge("warn", "altered"), " "], notes || UNKNOWN],
    ];
  });
  return section("Outputs", "", table(["Station", "Link", "Notes"], rows));
}

function clients(all) {
  if (!all.length) return section("NTRIP clients", "", html("p", { class: "quiet" }, "None is connected."));
  const rows = all.slice(0, MAX_CLIENT_ROWS).map((client) => [
    client.tls ? `${client.peer}, TLS` : client.peer,
    client.user ?? UNKNOWN,
    served(client.mount, client.station),
    whereabouts(client),
    client.agent || UNKNOWN,
    duration(client.seconds),
    size(client.bytes_out),
  ]);
  const note = rows.length < all.length ? `the first ${rows.length} of ${count(all.length)}` : count(all.length);
  return section("NTRIP clients", note, table(["Address", "User", "Mount", "Place", "Program", "Connected", "Sent"], rows));
}

const archive = ({ files, error, epochs, dropped }) =>
  section(
    "Archive",
    `${plural(epochs, "epoch")} written · ${count(dropped)} dropped`,
    error && notice("bad", error),
    Object.keys(files).length ? facts(Object.entries(files)) : html("p", { class: "quiet" }, "No file is open."),
  );

export const peerPanels = (status) => [
  status.mqtt && section("MQTT broker", "", link(status.mqtt)),
  status.outputs.length > 0 && outputs(status.outputs),
  (status.ntrip || status.clients.length > 0) && clients(status.clients),
  status.archive && archive(status.archive),
];
