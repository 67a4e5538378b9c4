// @ts-check
// Requests to `duopool ui`, each with its token.

const tokenKey = "duopool-token";

/** The token from the address. It is stored only once it has worked, since any page can link here with a wrong one. */
let offered = "";

/** Takes the token out of the address, so that what is left can be shared. */
export function takeToken() {
  const match = /^#token=(\w+)$/.exec(location.hash);
  if (!match) return;
  offered = match[1];
  history.replaceState(null, "", location.pathname + location.search);
}

export class Refused extends Error {}

/**
 * @param {string} url
 * @param {RequestInit} init
 * @returns {Promise<Response>}
 */
export async function request(url, init) {
  for (const token of [offered, localStorage.getItem(tokenKey)]) {
    if (!token) continue;
    const response = await fetch(url, { ...init, headers: { Authorization: `Bearer ${token}` } });
    if (response.status === 401) continue;
    localStorage.setItem(tokenKey, token);
    return response;
  }
  throw new Refused();
}

/**
 * Reads one JSON message from each line of an answer, and asks again whenever that ends, until the signal aborts.
 * @template Message
 * @param {string} url
 * @param {AbortSignal} signal
 * @param {(message: Message, first: boolean) => void} receive
 * @param {(cause: unknown) => void} lost
 */
export async function follow(url, signal, receive, lost) {
  while (!signal.aborted) {
    let cause;
    try {
      const { body } = await request(url, { signal });
      const reader = /** @type {ReadableStream} */ (body).pipeThrough(new TextDecoderStream()).getReader();
      for (let rest = "", first = true, part = await reader.read(); !part.done; part = await reader.read()) {
        const lines = (rest + part.value).split("\n");
        rest = lines.pop() ?? "";
        for (const line of lines) {
          if (!signal.aborted) receive(JSON.parse(line), first);
          first = false;
        }
      }
    } catch (error) {
      cause = error;
    }
    if (!signal.aborted) lost(cause);
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}
