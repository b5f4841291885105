// The phone's position, while the page is in sight. The browser asks only when the person does.
import { keep, recall } from "./session.js";

const EVERY_MS = 15000;

export class Position {
  state = "off"; // or on, denied, impossible
  #askedAt = 0;

  constructor(onFix) {
    this.onFix = onFix;
    if (!isSecureContext || !navigator.geolocation) this.state = "impossible";
    else if (recall("share")) this.state = "on";
    else if (recall("share") === null) this.#adoptPermission();
  }

  async #adoptPermission() {
    const permission = await navigator.permissions?.query({ name: "geolocation" }).catch(() => null);
    if (permission?.state === "granted") this.state = "on";
  }

  share(wanted) {
    keep("share", wanted);
    this.state = wanted ? "on" : "off";
    this.#askedAt = 0;
  }

  poll() {
    if (this.state !== "on" || Date.now() - this.#askedAt < EVERY_MS) return;
    this.#askedAt = Date.now();
    navigator.geolocation.getCurrentPosition(
      ({ coords }) => this.onFix({ lat: coords.latitude, lon: coords.longitude, accuracy_m: coords.accuracy, at: Date.now() }),
      (error) => { if (error.code === error.PERMISSION_DENIED) this.state = "denied"; },
      { enableHighAccuracy: true, maximumAge: 5000, timeout: EVERY_MS },
    );
  }
}
