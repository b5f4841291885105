// Times, lengths and reasons as text. Times are in the console's zone, or else the browser's.

let minute, second, day, dayAndZone, numeric;

export function useZone(timeZone) {
  const format = (options, locale = "en-GB") =>
    new Intl.DateTimeFormat(locale, { hourCycle: "h23", timeZone: timeZone ?? undefined, ...options }).format;
  try {
    minute = format({ hour: "2-digit", minute: "2-digit" });
  } catch {
    // A zone that this browser does not know. The header names the one that stands in.
    return useZone(null);
  }
  second = format({ hour: "2-digit", minute: "2-digit", second: "2-digit" });
  day = format({ day: "numeric", month: "short" });
  dayAndZone = format({ weekday: "short", day: "numeric", month: "short", timeZoneName: "short" });
  numeric = format({ dateStyle: "short", timeStyle: "medium" }, "sv-SE");
}
useZone(null);

export const clockFace = (time) => second(time * 1000);
export const dateLine = (time) => dayAndZone(time * 1000).replace(/,| at/g, "");
export const hourMinute = (time) => minute(time * 1000);
export const dayMonth = (time) => day(time * 1000);

/** With its date, where the hour alone could mislead. */
export const when = (time, now) =>
  Math.abs(time - now) < 12 * 3600 ? hourMinute(time) : `${dayMonth(time)} ${hourMinute(time)}`;

/** From and to the wire's RFC 3339. */
export const seconds = (text) => Date.parse(text) / 1000;
export const rfc3339 = (time) => new Date(time * 1000).toISOString();

/** What the zone's clocks read, as a date or time field holds it: 2027-01-05T09:00:00. */
export const toWall = (time) => numeric(time * 1000).replace(" ", "T");
export const zoneOffset = (time) => seconds(`${toWall(time)}Z`) - Math.floor(time);

export function fromWall(text) {
  const reading = seconds(`${text}Z`);
  // Twice, since the offset may change between the first guess and the answer.
  return reading - zoneOffset(reading - zoneOffset(reading));
}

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
export const spaced = (word) => word.replaceAll("_", " ");
export const joined = (...parts) => parts.filter(Boolean).join(" · ");

export function why({ reason, detail }) {
  const words = reason && spaced(reason);
  return [words && !detail?.includes(words) && capital(words), detail].filter(Boolean).join(": ");
}

// A task has no field for an address, and the responder needs it, so it is the note's last line.
const ADDRESS = /(?:^|\n)Address: (.+)$/;

export const joinNote = (text, address) => [text, address && `Address: ${address}`].filter(Boolean).join("\n");
export const splitNote = (note) => ({ text: (note ?? "").replace(ADDRESS, ""), address: note?.match(ADDRESS)?.[1] ?? "" });

/** Near enough, within a town. */
export function metres(a, b) {
  const east = ((a.lon - b.lon + 540) % 360) - 180;
  return 111195 * Math.hypot(a.lat - b.lat, east * Math.cos((a.lat * Math.PI) / 180));
}
