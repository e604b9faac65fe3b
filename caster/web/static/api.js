// Requests to the service. Paths are relative, so that the page also works under a proxy's prefix.

const TIMEOUT_MS = 10_000;

// Gives the body and its ETag. Throws an Error with the `status`, and any `problems` by key.
export async function exchange(path, options = {}) {
  let response, text;
  try {
    response = await fetch(`api/v1/${path}`, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
    text = await response.text();
  } catch {
    throw new Error("The service does not answer.");
  }
  const isJson = response.headers.get("Content-Type")?.startsWith("application/json");
  const body = isJson ? JSON.parse(text) : null;
  if (response.ok) return { body, etag: response.headers.get("ETag") };
  const error = new Error(body?.error ?? `The service answers with status ${response.status}.`);
  throw Object.assign(error, { status: response.status, problems: body?.problems ?? [] });
}

export const request = async (path) => (await exchange(path)).body;
