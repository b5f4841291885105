// The line to the console, which mends itself.

import { capital, why } from "./format.js";
import { lose } from "./store.js";

// The console speaks every second, but the whole picture may be slow to come.
const SILENCE_MS = 5000;
const FIRST_FRAME_MS = 30000;
const RETRY_MS = 1000;
const ANSWER_MS = 15000;
const NO_ANSWER = { error: "the console did not answer. It may have acted; sending the same again is safe" };

const waiting = new Map();
let socket;
let asks = 0;

export function connect(onFrame) {
  const address = new URL("live", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  socket = new WebSocket(address);
  let watchdog = setTimeout(giveUp, FIRST_FRAME_MS);

  function giveUp() {
    clearTimeout(watchdog);
    socket.onmessage = socket.onclose = null;
    socket.close();
    waiting.forEach((settle) => settle(NO_ANSWER));
    lose();
    setTimeout(() => connect(onFrame), RETRY_MS);
    // A new token leaves this page signed out.
    fetch("./", { method: "HEAD" }).then(({ status }) => status === 401 && location.reload(), () => {});
  }

  socket.onclose = giveUp;
  socket.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(giveUp, SILENCE_MS);
    const message = JSON.parse(data);
    if ("ask" in message) waiting.get(message.ask)?.(message);
    else onFrame(message);
  };
}

/** Resolves to the answer, which is `{reply}` from the coordinator, or to `{error}`. */
export function ask(op, { id, ...task }) {
  if (socket?.readyState !== WebSocket.OPEN) return Promise.resolve({ error: "the console is out of reach" });
  const number = ++asks;
  const wellFormed = (_, value) => value?.toWellFormed?.() ?? value;
  socket.send(JSON.stringify({ ask: number, op, id, task }, wellFormed));
  return new Promise((resolve) => {
    waiting.set(number, resolve);
    setTimeout(resolve, ANSWER_MS, NO_ANSWER);
  }).finally(() => waiting.delete(number));
}

/** Why a request was not carried out, or nothing if it was. */
export function faultOf({ reply, error }) {
  if (error) return capital(error);
  return ["rejected", "invalid"].includes(reply.outcome) ? why(reply) || capital(reply.outcome) : "";
}
