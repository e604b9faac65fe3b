// The station form. It sends only what was changed. The token stays in its field, and is stored nowhere.

import { exchange, request } from "./api.js";
import { byId, html } from "./dom.js";

const HIDDEN = "***";
const NAME = /^[A-Za-z0-9][\w.-]*$/;
const SCHEMES = ["ntrip", "ntrip+tls", "push", "tcpcli", "tcp", "tcpsvr", "udpsvr", "sim"];
const LOGIN = /^((?:ntrip|ntrip\+tls|push):\/\/)([^:]*?)(?::(.*))?@([^@]*)$/i;
const WORDS = {
  name: "Use letters, digits, _ . and -, and start with a letter or a digit.",
  source: `Start with one of ${SCHEMES.map((scheme) => `${scheme}://`).join(", ")}`,
  position: "Write latitude, longitude and height as plain numbers, such as 59.1, 18.0, 40. South and west are negative.",
  otherCaster: "The password is kept only for the same caster. Type this one's, or tick “No login”.",
};

const dialog = byId("editor");
const form = byId("station-form");
const fields = form.elements;
const inputs = [...fields].filter((element) => element.name);

let opened = null; // the station's name and ETag, and what each field held at first
let takenNames = () => [];

const path = (name) => `stations/${encodeURIComponent(name)}`;
const number = (word) => (/^[-+]?(\d+[.,]?\d*|[.,]\d+)$/.test(word) ? Number(word.replace(",", ".")) : NaN);
const isChanged = (input) => input.value !== opened.first[input.name];

function say(input, text, tone = "bad") {
  const id = `${input.name || input.id}-message`;
  byId(id)?.remove();
  input.setAttribute("aria-invalid", Boolean(text) && tone === "bad");
  input.setAttribute("aria-describedby", id);
  if (!text) return;
  input.closest(".field").append(html("p", { id, class: `message ${tone}`, role: "alert" }, text));
  input.closest("details")?.setAttribute("open", "");
}

// By the name of a field. What is about none of them stands at the bottom.
function showErrors(errors) {
  const all = [...inputs, byId("token")];
  const keyOf = (input) => input.name || input.id;
  for (const input of all) say(input, errors.get(keyOf(input)));
  const rest = [...errors].filter(([key]) => !all.some((input) => keyOf(input) === key));
  byId("form-error").hidden = !rest.length;
  byId("form-error").textContent = rest.map((entry) => entry.filter(Boolean).join(": ")).join("\n");
  all.find((input) => errors.has(keyOf(input)))?.focus();
}

function inOwnWords(error) {
  if (error.status === 401) return [["token", "This is not the service's token."]];
  if (error.status === 412 && opened.name == null) return [["name", `There is already a station ${fields.name.value}.`]];
  if (error.status === 412) return [["", `Nothing was saved: ${error.message}, by someone else. Cancel, and look again.`]];
  if (!error.problems?.length) return [["", error.message]];
  return error.problems.map(({ key, message }) => {
    const field = key.split(/[.[]/)[0];
    if (field === "position") return [field, `That is not on the Earth's surface. ${WORDS.position}`];
    if (message.startsWith(HIDDEN)) return [field, WORDS.otherCaster];
    return [field, message.replace(", without quotes", "").replace(/^must/, "This must")];
  });
}

// Null takes a key away. Throws what is wrong with it.
function read(input) {
  const text = input.type === "password" ? input.value : input.value.trim();
  const { kind } = input.dataset;
  if (!text && input.required) throw new Error("This is needed.");
  if (!text) return null;
  if (input.name === "name" && !NAME.test(text)) throw new Error(WORDS.name);
  if (input.name === "source" && !SCHEMES.includes(text.split("://")[0].toLowerCase())) throw new Error(WORDS.source);
  if (!kind) return text;
  const words = kind === "number" ? [text] : text.split(/[\s,;]+/).filter(Boolean);
  if (kind === "words") return words;
  const numbers = words.map(number);
  const wrong = numbers.some(Number.isNaN);
  if (input.name === "position" && (wrong || numbers.length !== 3)) throw new Error(WORDS.position);
  if (wrong) throw new Error(kind === "number" ? "This must be a number." : "These must be numbers.");
  return kind === "number" ? numbers[0] : numbers;
}

function unescaped(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // a per cent sign that escapes nothing
  }
}

// A login in the URL goes to its own fields, so that what is shown is what is used.
function takeLoginFromSource() {
  const [, scheme, user, password, place] = LOGIN.exec(fields.source.value.trim()) ?? [];
  if (!scheme) return;
  fields.source.value = scheme + place;
  if (user) fields.username.value = unescaped(user);
  if (password && password !== HIDDEN) fields.password.value = unescaped(password);
  if (user || password) byId("no-login").checked = false;
}

async function change(method, target, headers = {}, body = undefined) {
  // A header holds bytes, which fetch takes as Latin-1.
  const token = String.fromCharCode(...new TextEncoder().encode(byId("token").value));
  if (!token) return showErrors(new Map([["token", "This is needed."]]));
  byId("save").disabled = true;
  try {
    headers = { ...headers, "Authorization": `Bearer ${token}`, "Content-Type": "application/json" };
    await exchange(target, { method, headers, body: body && JSON.stringify(body) });
    dialog.close();
  } catch (error) {
    showErrors(new Map(inOwnWords(error)));
  } finally {
    byId("save").disabled = false;
  }
}

function save(event) {
  event.preventDefault();
  if (opened.givesBack) return change("DELETE", `${path(opened.name)}/override`);
  takeLoginFromSource();
  const [keys, errors, isNew] = [{}, new Map(), opened.name == null];
  for (const input of inputs.filter((each) => isChanged(each) || (isNew && each.required))) {
    try {
      keys[input.name] = read(input);
    } catch (error) {
      errors.set(input.name, error.message);
    }
  }
  showErrors(errors);
  if (errors.size) return;
  if (byId("no-login").checked) Object.assign(keys, { username: null, password: null });
  // Or a login that is stored in the URL would stay in force.
  if (opened.loginInUrl && ("username" in keys || "password" in keys)) keys.source = fields.source.value.trim();
  if (isNew) {
    const given = Object.entries(keys).filter(([, value]) => value != null);
    change("PUT", path(keys.name), { "If-None-Match": "*" }, Object.fromEntries(given));
  } else if (Object.keys(keys).length) {
    change("PATCH", path(opened.name), { "If-Match": opened.etag }, keys);
  } else {
    dialog.close();
  }
}

function remove() {
  if (!byId("token").value || confirm(`Take ${opened.name} off the air?`)) {
    change("DELETE", path(opened.name), { "If-Match": opened.etag });
  }
}

function warnOfCase() {
  const name = fields.name.value.trim();
  const twin = takenNames().find((each) => each !== name && each.toLowerCase() === name.toLowerCase());
  say(fields.name, twin && `This differs from ${twin} only in case, so it is another station, and easy to mix up.`, "warn");
}

function show(title) {
  const { name, givesBack } = opened;
  byId("settings").hidden = Boolean(givesBack);
  byId("remove").hidden = Boolean(givesBack) || name == null;
  byId("save").textContent = givesBack ? "Give back" : "Save";
  byId("editor-title").textContent = title;
  showErrors(new Map());
  dialog.showModal();
}

// Without a name, for a new station. Throws if the service cannot give what the form needs.
export async function openForm(name, namesInUse) {
  const { properties } = (await request("openapi.json")).components.schemas.StationChange;
  const { body, etag } = await exchange(name == null ? "config" : path(name));
  const station = name == null ? { ...body.defaults, username: null, password: null, password_file: null } : body;
  for (const input of inputs) {
    const { enum: choices, default: usual } = properties[input.name] ?? {};
    if (input.options) input.replaceChildren(...choices.map((choice) => html("option", {}, choice)));
    const value = input.name === "password" ? "" : station[input.name] ?? (input.options ? usual : "");
    input.value = Array.isArray(value) ? value.join(", ") : value;
  }
  const login = LOGIN.exec(fields.source.value);
  takeLoginFromSource();
  fields.username.value = station.username ?? fields.username.value;
  const hasPassword = Boolean(station.password ?? station.password_file ?? login?.[3]);
  fields.password.placeholder = hasPassword ? "unchanged" : "";
  fields.name.readOnly = name != null;
  byId("no-login").checked = false;
  byId("no-login").closest("label").hidden = !hasPassword;
  const first = Object.fromEntries(inputs.map((input) => [input.name, input.value]));
  [opened, takenNames] = [{ name, etag, first, loginInUrl: Boolean(login) }, namesInUse];
  show(name == null ? "New station" : `Station ${name}`);
}

export function openGiveBack(name) {
  opened = { name, givesBack: true };
  show(`Give ${name} back to the config file`);
}

form.addEventListener("submit", save);
fields.name.addEventListener("input", warnOfCase);
fields.source.addEventListener("change", takeLoginFromSource);
byId("remove").addEventListener("click", remove);
byId("cancel").addEventListener("click", () => dialog.close());
