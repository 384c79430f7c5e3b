/** The milliseconds that a response's headers ask to wait. Azure sends a 0 beside the real wait. */
export function retryAfter(headers: Headers | undefined): number | undefined {
  const seconds = headers?.get?.("retry-after") ?? "";
  const wait = [
    Number.parseFloat(headers?.get?.("retry-after-ms") ?? ""),
    /^[\d.]+$/.test(seconds) ? Number(seconds) * 1000 : Date.parse(seconds) - Date.now(),
  ].find((millis) => Number.isFinite(millis) && millis > 0);
  return wait && Math.ceil(wait);
}

const UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** The same from words such as "try again in 1m26.4s". Gemini, and errors inside a stream, have no header. */
export function statedWait(message: string): number | undefined {
  const [, span] =
    /(?:try again|retry) (?:in|after) ((?:\d+(?:\.\d+)? ?(?:ms|[hms]))+)/i.exec(message) ?? [];
  if (!span) return undefined;
  let wait = 0;
  for (const [, count, unit = "s"] of span.toLowerCase().matchAll(/([\d.]+) ?(ms|[hms])/g)) {
    wait += Number(count) * (UNITS[unit] ?? 0);
  }
  return Math.round(wait);
}
