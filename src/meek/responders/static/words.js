// A time is [seconds since 1970, the site's offset from UTC then]. The phone's zone plays no part.
const local = ([at, offset]) => new Date((at + offset) * 1000);
const DAY = new Intl.DateTimeFormat("en-GB", { weekday: "short", day: "numeric", month: "short", timeZone: "UTC" });

export const clock = (time) => local(time).toISOString().slice(11, 16);

// Empty for today.
export function day(time, now) {
  const [then, today] = [time, now].map((t) => DAY.format(local(t)).replace(",", ""));
  return then === today ? "" : then;
}

export const when = (time, now) => `${day(time, now)} ${clock(time)}`.trim();

export function span(seconds) {
  const minutes = Math.max(1, Math.round(seconds / 60));
  if (minutes < 90) return `${minutes} min`;
  if (minutes >= 48 * 60) return `${Math.round(minutes / 1440)} days`;
  return `${Math.floor(minutes / 60)} h` + (minutes % 60 ? ` ${minutes % 60} min` : "");
}

export function relative(time, now) {
  const ahead = time[0] - now[0];
  if (Math.abs(ahead) < 30) return "now";
  return ahead > 0 ? `in ${span(ahead)}` : `${span(-ahead)} ago`;
}

export const PRIORITIES = { routine: "Routine", urgent: "Urgent", emergency: "Emergency" };
export const LABELS = {
  accept: "Accept", decline: "Decline", arrive: "Arrived", extend: "Need more time", done: "Done",
  on_duty: "On duty", off_duty: "Off duty",
};
