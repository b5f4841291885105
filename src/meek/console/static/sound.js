// An optional chime for whatever newly needs attention, and for losing touch with the region.

import { allConcerns } from "./concerns.js";
import { $ } from "./dom.js";
import { isStale, on, store } from "./store.js";

const QUIET_MS = 2000;
const USUAL_HZ = [660, 880];
const EMERGENCY_HZ = [990, 740, 990, 740, 990];

const button = $("sound");
let wanted = false;
let audio = null;
let known = null;
let wasStale = false;
let quietUntil = 0;

function chime(notes) {
  if (!wanted || audio?.state !== "running") return;
  if (performance.now() < quietUntil && notes !== EMERGENCY_HZ) return;
  quietUntil = performance.now() + QUIET_MS;
  notes.forEach((frequency, i) => {
    const [tone, volume] = [new OscillatorNode(audio, { frequency, type: "triangle" }), new GainNode(audio)];
    const start = audio.currentTime + 0.18 * i;
    volume.gain.setValueAtTime(0.4, start);
    volume.gain.exponentialRampToValueAtTime(0.01, start + 0.3);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
    tone.stop(start + 0.3);
  });
}

/** A browser plays nothing before the first click or key, and until then the bell shows as off. */
async function wake() {
  if (wanted && !audio) (audio = new AudioContext()).onstatechange = show;
  if (wanted) await audio.resume();
  show();
}

function show() {
  button.setAttribute("aria-pressed", wanted && audio?.state === "running");
}

button.onclick = async () => {
  wanted = button.getAttribute("aria-pressed") !== "true";
  try {
    localStorage.setItem("sound", wanted ? "on" : "");
  } catch {
    // Without storage, the choice lasts until the page is reloaded.
  }
  await wake();
  chime(USUAL_HZ);
};

try {
  wanted = Boolean(localStorage.getItem("sound"));
} catch {
  // Likewise.
}
for (const type of ["click", "keydown"]) addEventListener(type, wake);

on("reset", () => (button.hidden = store.setup.spectator));
on("frame", () => {
  const concerns = allConcerns();
  const fresh = concerns.filter(({ key }) => known && !known.has(key));
  known = new Set(concerns.map(({ key }) => key));
  if (fresh.some(({ task }) => task?.priority === "emergency")) chime(EMERGENCY_HZ);
  else if (fresh.length || (isStale() && !wasStale)) chime(USUAL_HZ);
  wasStale = isStale();
});
