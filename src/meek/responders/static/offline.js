// The service worker. It keeps the page's own files, so that it opens with no signal. The plan is
// not its business: the page keeps that, and knows how old it is.
const CACHE = "meek-page";
const PATIENCE_MS = 3000;
const FILES = [
  "./",
  ...["main.js", "session.js", "position.js", "render.js", "task.js", "setup.js", "words.js",
    "dom.js", "page.css", "icon.svg"].map((name) => `static/${name}`),
].map((path) => new URL(path, location).href);

addEventListener("install", (event) => {
  event.waitUntil(caches.open(CACHE).then((cache) => cache.addAll(FILES)).then(() => skipWaiting()));
});
addEventListener("activate", (event) => event.waitUntil(clients.claim()));
addEventListener("fetch", (event) => {
  const url = event.request.url.split(/[?#]/)[0];
  if (event.request.method === "GET" && FILES.includes(url)) event.respondWith(freshOrKept(url));
});

let failedAt = 0;

async function freshOrKept(url) {
  const cache = await caches.open(CACHE);
  const kept = await cache.match(url);
  // With a weak signal, wait once and not for each file in turn.
  if (kept && Date.now() - failedAt < PATIENCE_MS) return kept;
  try {
    const signal = kept && AbortSignal.timeout(PATIENCE_MS);
    const response = await fetch(url, { signal, redirect: "error" });
    if (!response.ok) return kept ?? response;
    await cache.put(url, response.clone());
    return response;
  } catch {
    failedAt = Date.now();
    return kept ?? Response.error();
  }
}
