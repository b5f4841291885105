// Times, lengths and decisions in words. Times are shown in the browser's zone.

const format = (options) => new Intl.DateTimeFormat("en-GB", { hourCycle: "h23", ...options }).format;
const minute = format({ hour: "2-digit", minute: "2-digit" });
const second = format({ hour: "2-digit", minute: "2-digit", second: "2-digit" });
const day = format({ day: "numeric", month: "short" });
const dayAndZone = format({ weekday: "short", day: "numeric", month: "short", timeZoneName: "short" });

export const clockFace = (time) => second(time * 1000);
export const dateLine = (time) => dayAndZone(time * 1000).replace(/,| at/g, "");
export const hourMinute = (time) => minute(time * 1000);
export const dayMonth = (time) => day(time * 1000);

/** With its date, where the hour alone could mislead. */
export const when = (time, now) =>
  Math.abs(time - now) < 12 * 3600 ? hourMinute(time) : `${dayMonth(time)} ${hourMinute(time)}`;

/** The wire's RFC 3339 as seconds. */
export const seconds = (text) => Date.parse(text) / 1000;

export function span(length_s) {
  if (length_s < 90) return `${Math.max(0, Math.round(length_s))} s`;
  if (length_s < 7200) return `${Math.round(length_s / 60)} min`;
  if (length_s < 172800) return `${(length_s / 3600).toFixed(1)} h`;
  return `${(length_s / 86400).toFixed(1)} days`;
}

export const number = (n) => n.toLocaleString("en");
export const km = (distance_km) => `${(distance_km ?? 0).toFixed(1)}\u00a0km`;
export const place = ({ lat, lon }) => `${lat?.toFixed(5)}, ${lon?.toFixed(5)}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function why({ reason, detail }) {
  const words = reason?.replaceAll("_", " ");
  return [words && !detail?.includes(words) && capital(words), detail].filter(Boolean).join(": ");
}

export function decided(decision, now) {
  const booking = () => `${decision.phone}, start ${when(decision.start, now)}`;
  if (decision.kind === "accepted") return booking();
  if (decision.kind === "moved") return `${why(decision)}. Now ${booking()}`;
  return why(decision);
}
