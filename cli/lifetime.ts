/**
 * Exits when the process that started this one is gone, even if by SIGKILL.
 * A parent asks for this by opening an IPC channel and setting DIFS_LIFELINE.
 */
export function followParent(): void {
  if (!process.env.DIFS_LIFELINE) return;
  delete process.env.DIFS_LIFELINE;
  if (!process.connected) process.exit(1);
  process.on("disconnect", () => process.exit(1));
  process.channel?.unref();
}

/** Aborts when the user asks to stop. Repeats are ignored: a terminal and a launcher both deliver one Ctrl-C. */
export function stopSignal(): AbortSignal {
  const stop = new AbortController();
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(name, () => stop.abort(new Error("Interrupted.")));
  return stop.signal;
}

export function aborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener("abort", () => resolve(), { once: true });
  });
}
