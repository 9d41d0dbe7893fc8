// Requests to the service. Addresses are relative, so that the page works under any prefix.

import { recall, remember } from "./recipes.js";
import { state } from "./store.js";
import { number } from "./text.js";

export function checkSize(bytes) {
  const limit = state.service.max_request_bytes;
  if (bytes > limit) {
    throw new Error(`that is more than this service's limit of ${number(limit / 2 ** 20, 3)} MB a request`);
  }
}

export function send(url, options) {
  return fetch(url, options).catch((error) => {
    throw error.name === "AbortError" ? error : new Error("the service does not answer");
  });
}

export async function failureOf(response) {
  const { detail } = await response.json().catch(() => ({}));
  const { status } = response;
  return Object.assign(new Error(detail ?? `the service answered with status ${status}`), { status });
}

const restoring = new Map();

async function restore(key, failure) {
  const recipe = await recall(key);
  if (recipe && (await requestJson("page/keep", recipe)).key === key) return;
  throw Object.assign(failure, {
    message: "the service no longer has this region, and it was too large for the address",
  });
}

// A POST if there is a body. Regions that the service has dropped are sent again.
export async function request(url, body, signal) {
  const options = { signal };
  if (body) {
    const headers = { "Content-Type": "application/json" };
    Object.assign(options, { method: "POST", headers, body: JSON.stringify(body) });
    checkSize(options.body.length);
  }
  const restored = [];
  for (;;) {
    const response = await send(url, options);
    if (response.ok) return response;
    const failure = await failureOf(response);
    signal?.throwIfAborted();
    const key = response.status === 410 && failure.message.split(" ").pop();
    if (!key || restored.filter((each) => each === key).length > 2) throw failure;
    restored.push(key);
    if (!restoring.has(key)) {
      restoring.set(key, restore(key, failure).finally(() => restoring.delete(key)));
    }
    await restoring.get(key).catch((error) => {
      throw [404, 410, 413, 422].includes(error.status) ? Object.assign(error, { lostKey: key }) : error;
    });
  }
}

export async function requestJson(url, body, signal) {
  const reply = await (await request(url, body, signal)).json();
  signal?.throwIfAborted();
  return reply;
}

// Has the service read a region once. Gives its measures, with the key that then stands for it.
export async function keep(recipe) {
  const kept = await requestJson("page/keep", recipe);
  await remember(kept.key, recipe);
  return kept;
}
