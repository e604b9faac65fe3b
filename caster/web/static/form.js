// The station form. The token stays in its field, and is stored nowhere.

import { request } from "./api.js";
import { byId, html } from "./dom.js";

const KEPT_PASSWORD = "***";

const dialog = byId("editor");
const form = byId("station-form");
const inputs = [...form.elements].filter((element) => element.name);

let editing = null; // the station as the service gave it; null for a new one
let takenNames = () => [];

const path = (name) => `stations/${encodeURIComponent(name)}`;

function read(input) {
  const text = input.type === "password" ? input.value : input.value.trim();
  if (!text) return undefined;
  if (input.type === "number") return Number(text);
  if (!input.dataset.list) return text;
  // What is no number goes as it is, so that the service says what is wrong with it.
  const item = (word) => (input.dataset.list === "number" && Number.isFinite(Number(word)) ? Number(word) : word);
  return text.split(/[\s,]+/).filter(Boolean).map(item);
}

function showError(error) {
  const keys = (error?.problems ?? []).map((problem) => problem.key.split(/[.[]/)[0]);
  for (const input of inputs) {
    input.setAttribute("aria-invalid", keys.includes(input.name));
    if (keys.includes(input.name)) input.closest("details")?.setAttribute("open", "");
  }
  byId("form-error").hidden = !error;
  byId("form-error").textContent = error?.message ?? "";
}

async function change(method, name, body) {
  // A header holds bytes, which fetch takes as Latin-1.
  const token = String.fromCharCode(...new TextEncoder().encode(byId("token").value));
  const headers = { "Authorization": `Bearer ${token}`, "Content-Type": "application/json" };
  byId("save").disabled = true;
  try {
    await request(path(name), { method, headers, body: body && JSON.stringify(body) });
    dialog.close();
  } catch (error) {
    showError(error);
  } finally {
    byId("save").disabled = false;
  }
}

function save(event) {
  event.preventDefault();
  // Keys that have no field here stay as they are.
  const station = { ...editing, ...Object.fromEntries(inputs.map((input) => [input.name, read(input)])) };
  if (!editing && takenNames().includes(station.name)) {
    showError({ message: `There is already a station ${station.name}.`, problems: [{ key: "name" }] });
  } else {
    change("PUT", station.name ?? "", station);
  }
}

function remove() {
  if (byId("token").reportValidity() && confirm(`Take ${editing.name} off the air?`)) {
    change("DELETE", editing.name);
  }
}

async function load(name) {
  const { properties } = (await request("openapi.json")).components.schemas.StationChange;
  for (const select of form.querySelectorAll("select")) {
    const { enum: choices, default: usual } = properties[select.name];
    select.replaceChildren(...choices.map((choice) => html("option", { selected: choice === usual }, choice)));
  }
  if (name == null) return null;
  // The API takes no password_file, but keeps the password that was read from one.
  const { password_file: file, ...station } = await request(path(name));
  return file ? { ...station, password: KEPT_PASSWORD } : station;
}

// Without a name, for a new station. Throws if the service cannot give what the form needs.
export async function openForm(name, namesInUse) {
  editing = await load(name);
  takenNames = namesInUse;
  for (const input of inputs) {
    const value = editing?.[input.name] ?? (input.options ? input.value : "");
    input.value = Array.isArray(value) ? value.join(", ") : value;
  }
  form.elements.name.readOnly = Boolean(editing);
  byId("remove").hidden = !editing;
  byId("editor-title").textContent = editing ? `Station ${name}` : "New station";
  showError(null);
  dialog.showModal();
}

form.addEventListener("submit", save);
byId("remove").addEventListener("click", remove);
byId("cancel").addEventListener("click", () => dialog.close());
