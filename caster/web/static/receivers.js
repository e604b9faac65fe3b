// What a rover's user wants to know first: is there a correction, from where, and how to get it.

import { html } from "./dom.js";
import { UNKNOWN, ageFigure, distance, figure, notice, plural } from "./parts.js";

const LISTED_UP_TO = 3;
const EVERYWHERE = ["0.0.0.0", "::", ""];

const isLoopback = (host) => /^(127\.|\[?::1\]?$|localhost$)/.test(host);

// The NTRIP clients, and the outputs that have a peer.
export const receivers = ({ clients, outputs }) => [
  ...clients.map((client) => ({ ...client, name: client.user ?? client.peer, asked: client.mount, base: client.station })),
  ...outputs
    .filter((output) => output.link.connected)
    .map((output) => ({ ...output, name: output.link.url, asked: output.station, base: output.serving })),
];

export function whereabouts(receiver) {
  if (receiver.distance != null) return `${distance(receiver.distance)} from its base`;
  return receiver.position ? UNKNOWN : "has sent no position";
}

// Where a receiver connects: our NTRIP caster, or else an output that listens.
function address({ ntrip, outputs }) {
  if (ntrip) return { ...ntrip, port: ntrip.port ?? `${ntrip.tls_port}, TLS`, mount: "NEAREST" };
  const found = outputs.map((output) => /^tcpsvr:\/\/\[?(.*?)\]?:(\d+)/.exec(output.link.url)).find(Boolean);
  return found && { host: found[1], port: found[2], mount: "none: plain TCP" };
}

function settings(status) {
  const found = address(status);
  if (!found) return html("p", { class: "quiet" }, "No receiver can call: the config has no [ntrip] section.");
  const { host, port, mount, login } = found;
  return [
    html("p", { class: "quiet" }, `Type into the receiver${login ? ", with your user name and password" : ""}:`),
    html(
      "div",
      { class: "figures settings" },
      figure("Host", EVERYWHERE.includes(host) ? location.hostname : host),
      figure("Port", port),
      figure("Mount", mount),
    ),
    isLoopback(host) &&
      !isLoopback(location.hostname) &&
      notice("warn", "Only the rover's own computer can connect. For others, let it listen on 0.0.0.0."),
  ];
}

export function receiverPanel(status) {
  const all = receivers(status);
  const used = status.stations.filter((station) => all.some((receiver) => receiver.base === station.name));
  const ages = (stations) => stations.map((station) => station.age).filter((age) => age != null);
  // The worst that a receiver gets, or else the best that one could get.
  const age = used.length ? Math.max(...ages(used)) : Math.min(...ages(status.stations));
  const names = used.length > LISTED_UP_TO ? plural(used.length, "base") : used.map((station) => station.name).join(", ");
  const line = (receiver) =>
    html("p", { class: "quiet" }, `${receiver.name} gets ${receiver.base ?? "nothing yet"} · ${whereabouts(receiver)}`);
  return html(
    "section",
    { class: "card padded" },
    html(
      "div",
      { class: "figures large" },
      ageFigure("Correction age", Number.isFinite(age) ? age : null),
      figure("Base in use", names || "none", names || !all.length ? "" : "warn"),
    ),
    settings(status),
    all.length ? all.slice(0, LISTED_UP_TO).map(line) : html("p", { class: "quiet" }, "No receiver is connected."),
  );
}
