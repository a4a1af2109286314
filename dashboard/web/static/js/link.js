// Talks to the server. The next frame is asked for only when the last one has been drawn.

import { $ } from "./dom.js";

const TIMEOUT_SECONDS = 4;
const RETRY_SECONDS = 1;
const FRAME_SECONDS = 0.08;

export const sleep = (seconds) => new Promise((done) => setTimeout(done, seconds * 1000));

/** Calls `onFrame` for ever, and `onLost` whenever the server does not answer in time. */
export async function follow(onFrame, onLost) {
  let cursor = {};
  let timeout = TIMEOUT_SECONDS;
  let lost = true;
  for (;;) {
    // A slow answer is stale news, but giving it up would keep a slow line from ever loading.
    const late = setTimeout(onLost, timeout * 1000);
    const began = performance.now();
    const frame = await get("api/frame", { ...cursor, changes: 1 }, lost ? 30 : 2 * timeout);
    clearTimeout(late);
    lost = frame === null;
    if (lost) {
      onLost();
      await sleep(RETRY_SECONDS);
      continue;
    }
    cursor = frame.cursor;
    if (frame.scene) timeout = Math.max(TIMEOUT_SECONDS, frame.scene.board.valid_seconds);
    const drawing = performance.now();
    onFrame(frame, drawing - began > timeout * 1000);
    const drawn = (performance.now() - drawing) / 1000;
    await sleep(document.hidden ? RETRY_SECONDS : Math.max(FRAME_SECONDS, drawn));
  }
}

/** Resolves to the answer, or to null if there is none in time. */
export async function get(path, query, seconds) {
  try {
    const signal = AbortSignal.timeout(seconds * 1000);
    const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

/** Resolves to `{accepted, detail}`, whatever happens. */
export async function post(path, body) {
  const token = $("token").value.trim();
  const headers = { "Content-Type": "application/json" };
  if (token) headers.Authorization = `Bearer ${token.replace(/[^!-~]/g, " ")}`;
  try {
    const signal = AbortSignal.timeout(20_000);
    const response = await fetch(path, { method: "POST", headers, body: JSON.stringify(body), signal });
    return await response.json();
  } catch {
    return { accepted: false, detail: "no answer from the server; it may or may not have acted" };
  }
}
