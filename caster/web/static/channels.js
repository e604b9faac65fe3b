// A channel: its load where it is sent, and how well it is heard where it is received.

import { html } from "./dom.js";
import { UNKNOWN, badge, bitRate, chart, count, duration, figure, link, percent } from "./parts.js";

const AIMING_SECONDS = 60;
const POOR_EBN0 = 6; // dB; below it, lost blocks mount quickly
const POOR_ERROR_RATE = 0.01;
const HIGH_LOAD = 0.95;

// The service keeps no history of reception; it matters only while someone watches and aims.
const heard = new Map();

export function recordReception(status) {
  for (const { kind, reception } of status.channels) {
    if (!reception) continue;
    const samples = heard.get(kind) ?? new Map();
    const second = Math.floor(status.uptime);
    // An update comes a little less often than once a second.
    if (samples.has(second - 2) && !samples.has(second - 1)) samples.set(second - 1, reception);
    samples.set(second, reception);
    const recent = ([at]) => at <= second && at >= second - AIMING_SECONDS;
    heard.set(kind, new Map([...samples].filter(recent)));
  }
}

function history(kind, read) {
  const samples = heard.get(kind);
  const first = Math.max(...samples.keys()) - AIMING_SECONDS;
  return Array.from({ length: AIMING_SECONDS + 1 }, (_, index) => {
    const sample = samples.get(first + index);
    return sample ? read(sample) : null;
  });
}

function aiming({ kind, reception }) {
  const unit = kind === "darc" ? "Block" : "Packet";
  const quality = reception.signal_quality;
  const qualities = history(kind, (sample) => sample.signal_quality);
  const measured = qualities.filter((value) => value != null);
  const errors = history(kind, (sample) => (sample.synchronised ? 100 * sample.block_error_rate : 100));
  const decibels = (value) => (value == null ? UNKNOWN : `${value.toFixed(1)} dB`);
  const poor = reception.block_error_rate > POOR_ERROR_RATE;
  return {
    figures: [
      figure("Sync", reception.synchronised ? "Locked" : "Searching", reception.synchronised ? "ok" : "bad"),
      measured.length > 0 && [
        figure("Signal, Eb/N0", decibels(quality), quality < POOR_EBN0 ? "warn" : ""),
        figure("Best in the last minute", decibels(Math.max(...measured))),
      ],
      figure(
        `${unit} errors`,
        reception.synchronised ? percent(reception.block_error_rate, 1) : UNKNOWN,
        poor ? "warn" : "",
      ),
    ],
    charts: [
      measured.length > 0 &&
        chart({
          title: "Signal quality",
          values: qualities,
          top: 10 * Math.max(2, Math.ceil(Math.max(...measured) / 10)),
          unit: "dB",
          tone: "ok",
        }),
      chart({
        title: `${unit} errors`,
        values: errors,
        top: errors.some((value) => value > 10) ? 100 : 10,
        unit: "%",
        tone: "warn",
      }),
    ],
    totals:
      `${unit}s: ${count(reception.blocks)} received · ${count(reception.blocks_corrected)} corrected · ` +
      `${count(reception.blocks_lost)} lost · ${count(reception.blocks_foreign)} of other services`,
  };
}

function sending(channel) {
  return [
    figure("Longest wait", duration(channel.delay)),
    figure("Capacity", bitRate(channel.capacity)),
    channel.air_time != null &&
      figure(channel.duty_cycle ? `Air time, of ${percent(channel.duty_cycle, 1)}` : "Air time", percent(channel.air_time, 1)),
    channel.overload && figure("Needed", percent(channel.demand), "warn"),
    figure("Epochs dropped", count(channel.epochs_dropped), channel.dropping.length ? "warn" : ""),
  ];
}

export function channelPanel(channel) {
  const received = channel.reception && aiming(channel);
  const frame = channel.reception?.frame ?? channel.frame;
  const hasLoad = !received || channel.load_history.length > 0;
  const loads = channel.load_history.map((share) => 100 * share);
  return html(
    "section",
    { class: "channel" },
    html(
      "div",
      { class: "heading" },
      html("h2", {}, channel.kind === "darc" ? "DARC channel" : "Radio channel"),
      frame && badge("plain", `frame ${frame}`),
      channel.network && badge("plain", `network ${channel.network}`),
      channel.key_fingerprint && badge("plain", `key ${channel.key_fingerprint}`),
    ),
    html(
      "div",
      { class: "card padded" },
      html(
        "div",
        { class: "figures large" },
        received?.figures,
        hasLoad && figure("Load", percent(channel.load), channel.load > HIGH_LOAD ? "warn" : ""),
        !received && sending(channel),
      ),
      html(
        "div",
        { class: "charts" },
        received?.charts,
        hasLoad && chart({ title: "Channel load", values: loads, top: 100, unit: "%" }),
      ),
      received && html("p", { class: "quiet" }, received.totals),
      channel.other_networks.length > 0 &&
        html("p", { class: "quiet" }, `Also on the air: ${channel.other_networks.join(", ")}`),
      channel.links.map(link),
    ),
  );
}
