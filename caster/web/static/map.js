// The bases and receivers, drawn without tiles. Distances from the middle are true.

import { html, svg } from "./dom.js";
import { TONES, distance, plural, section } from "./parts.js";
import { receivers } from "./receivers.js";

const EARTH = 6_371_000; // m
const RING = 20_000; // m; about as far as RTK reaches
const HEIGHT = 380; // px
const MARGIN = 36;
const LABELS_UP_TO = 40; // with more bases than this, only the troubled ones are named
const RECEIVERS_UP_TO = 200;
const SHAPES = {
  ok: "M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0",
  degraded: "M0-7L7 0L0 7L-7 0z",
  down: "M-6-3.5l2.5-2.5L0-2.5L3.5-6L6-3.5L2.5 0L6 3.5L3.5 6L0 2.5L-3.5 6L-6 3.5L-2.5 0z",
  receiver: "M0-6L6 5H-6z",
};

const dot = (a, b) => a.reduce((sum, value, axis) => sum + value * b[axis], 0);

function direction({ latitude, longitude }) {
  const [north, east] = [latitude, longitude].map((degrees) => (degrees * Math.PI) / 180);
  return [Math.cos(north) * Math.cos(east), Math.cos(north) * Math.sin(east), Math.sin(north)];
}

// Metres east and north of the middle. Directions in space know no date line.
function project(positions) {
  const directions = positions.map(direction);
  const [x, y, z] = [0, 1, 2].map((axis) => directions.reduce((sum, each) => sum + each[axis], 0));
  const [longitude, latitude] = [Math.atan2(y, x), Math.atan2(z, Math.hypot(x, y))];
  const [sin, cos] = [Math.sin(latitude), Math.cos(latitude)];
  const east = [-Math.sin(longitude), Math.cos(longitude), 0];
  const north = [-sin * Math.cos(longitude), -sin * Math.sin(longitude), cos];
  const up = [cos * Math.cos(longitude), cos * Math.sin(longitude), sin];
  return directions.map((each) => {
    const flat = [dot(each, east), dot(each, north)];
    const length = Math.hypot(...flat);
    return flat.map((part) => (length ? (part / length) * EARTH * Math.atan2(length, dot(each, up)) : 0));
  });
}

function scaleBar(pixelsPerMetre, height) {
  const most = 120 / pixelsPerMetre;
  const power = 10 ** Math.floor(Math.log10(most));
  const metres = power * [5, 2, 1].find((factor) => factor * power <= most);
  return svg(
    "g",
    { class: "bar" },
    svg("path", { d: `M4 ${height - 10}v5h${(metres * pixelsPerMetre).toFixed(1)}v-5` }),
    svg("text", { x: 9, y: height - 11 }, distance(metres)),
  );
}

function drawing(marks, width) {
  const height = Math.min(HEIGHT, width);
  const points = project(marks.map((mark) => mark.position));
  const [[left, right], [bottom, top]] = [0, 1].map((axis) => {
    const values = points.map((point) => point[axis]);
    return [Math.min(...values) - RING, Math.max(...values) + RING];
  });
  const scale = Math.min((width - 2 * MARGIN) / (right - left), (height - MARGIN) / (top - bottom));
  const placed = marks.map((mark, index) => ({
    ...mark,
    x: (width / 2 + scale * (points[index][0] - (left + right) / 2)).toFixed(1),
    y: (height / 2 - scale * (points[index][1] - (bottom + top) / 2)).toFixed(1),
  }));
  const bases = placed.filter((mark) => mark.state !== "receiver");
  const isNamed = ({ state }) => state !== "receiver" && (bases.length <= LABELS_UP_TO || state !== "ok");
  return svg(
    "svg",
    { class: "map", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Map of the bases" },
    bases.map(({ x, y, state }) => svg("circle", { class: TONES[state], cx: x, cy: y, r: (RING * scale).toFixed(1) })),
    placed.map((mark) =>
      svg(
        "g",
        { class: `mark ${TONES[mark.state] ?? "receiver"}`, transform: `translate(${mark.x} ${mark.y})` },
        svg("title", {}, `${mark.name}: ${mark.state}`),
        svg("path", { d: SHAPES[mark.state] }),
        isNamed(mark) && svg("text", { y: -11 }, mark.name),
      ),
    ),
    scaleBar(scale, height),
    svg("text", { x: width - 24, y: 14 }, "N ↑"),
  );
}

const key = (state) =>
  html(
    "span",
    {},
    svg("svg", { class: `mark ${TONES[state] ?? state}`, viewBox: "-8 -8 16 16" }, svg("path", { d: SHAPES[state] })),
    state,
  );

export function mapPanel(stations, status, width) {
  const bases = stations.filter((station) => station.position);
  if (!bases.length) return null;
  const located = receivers(status).filter((each) => each.position).slice(0, RECEIVERS_UP_TO);
  const marks = [...[...bases].reverse(), ...located.map((each) => ({ ...each, state: "receiver" }))];
  const unplaced = stations.length - bases.length;
  return section(
    "Map",
    [`rings of ${distance(RING)}`, unplaced && `${plural(unplaced, "station")} without a position`].filter(Boolean).join(" · "),
    drawing(marks, Math.max(200, width - 34)),
    html("p", { class: "legend quiet" }, Object.keys(TONES).map(key), located.length > 0 && key("receiver")),
  );
}
