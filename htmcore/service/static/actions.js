// What a visitor's action shows while it runs and when it fails, and which answer counts.

import { $, element } from "./dom.js";
import { state, update, watch } from "./store.js";

// `kind` is "error", "warning" or "note".
export function say(kind, words) {
  const others = state.messages.filter(({ text }) => text !== words);
  update({ messages: [...others, { kind, text: words }] });
}

const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

let running = 0;

// Runs work that the page starts by itself.
export async function attempt(work) {
  document.body.classList.toggle("busy", ++running > 0);
  try {
    await work();
  } catch (error) {
    if (error.name !== "AbortError") say("error", sentence(error.message));
  } finally {
    document.body.classList.toggle("busy", --running > 0);
  }
}

// Wraps the handler of a control. A double click counts once.
export function action(handler) {
  return (event) => {
    if (event?.type === "submit") event.preventDefault();
    if (event?.detail > 1) return undefined;
    update({ messages: [] });
    return attempt(() => handler(event));
  };
}

const turns = {};

// Starts a request of a kind. The signal is aborted when the next one starts, so the last one wins.
export function turn(kind) {
  turns[kind]?.abort();
  turns[kind] = new AbortController();
  return turns[kind].signal;
}

watch(["messages"], ({ messages }) => {
  $("messages").replaceChildren(
    ...messages.map((message) => {
      const close = element("button", { className: "link close", ariaLabel: "Dismiss" }, "✕");
      close.onclick = () => update({ messages: state.messages.filter((each) => each !== message) });
      const role = message.kind === "error" ? "alert" : "status";
      return element("div", { className: message.kind }, element("p", { role }, message.text), close);
    }),
  );
});
