/**
 * Calls the control API, and throws its refusal as an Error.
 * @template Reply
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<Reply>}
 */
export async function api(method, path, body) {
  const response = await fetch(`${location.origin}/api/v1${path}`, {
    method,
    headers: { "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
  }).catch(() => {
    throw new Error("authlab is not answering. Is it still running?");
  });
  const reply = await response.json();
  if (!response.ok) throw new Error(reply.error_description);
  return reply;
}

/**
 * Runs refresh now and then at intervals, until signal ends. A failure waits for the next turn.
 * @param {() => Promise<void>} refresh
 * @param {AbortSignal} [signal]
 */
export async function poll(refresh, signal) {
  while (!signal?.aborted) {
    if (!document.hidden) await refresh().catch(() => {});
    await new Promise((resolve) => setTimeout(resolve, 1500));
  }
}
