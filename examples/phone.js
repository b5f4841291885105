// A phone on MQTT 5, written from contract/asyncapi.json. It accepts every booking, and pretends
// to travel and work. Usage: node phone.js [BROKER] [ID] [REGION]
import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import mqtt from "mqtt";

const [broker = "mqtt://127.0.0.1:1883", phone = "js1", region = "default"] = process.argv.slice(2);
const contract = JSON.parse(readFileSync(new URL("../contract/asyncapi.json", import.meta.url)));
const topic = (name) =>
  contract.channels[name].address.replace("{region}", region).replace("{phone}", phone);

let place = { lat: 47.62, lon: -122.33 };
let plan = { assignments: [] };
let connection, clock;

function will() {
  connection = randomUUID();
  const payload = JSON.stringify({ online: false, connection });
  return { topic: topic("presence"), payload, qos: 1, retain: true };
}

const client = mqtt.connect(broker, { protocolVersion: 5, keepalive: 30, will: will() });
const now = () => Date.parse(clock.time) + (Date.now() - Date.parse(clock.wall)) * clock.scale;

function send(name, message) {
  const { qos, retain } = contract.operations[name].bindings.mqtt;
  client.publish(topic(name), JSON.stringify(message), { qos, retain });
}

function report() {
  if (!clock || !client.connected) return;
  const at = new Date(now());
  send("state", { ...place, capabilities: ["medic"], max_speed_kmh: 40, confirms: true, at });
}

// An entry's `state` is what the coordinator has heard, so a lost report is simply sent again.
function work() {
  if (!clock || !client.connected) return;
  for (const { task, booking, state, lat, lon, start, end } of plan.assignments) {
    const say = (event) => send("progress", { task, booking, event });
    if (state === "assigned") say("confirmed");
    else if (state === "confirmed" && now() >= Date.parse(start)) say("started");
    else if (state === "started") {
      place = { lat, lon };
      if (now() >= Date.parse(end)) say("done");
    }
  }
}

client.on("connect", () => {
  send("presence", { online: true, connection });
  client.subscribe([topic("coordinator"), topic("assignments")], { qos: 1 });
});
client.on("reconnect", () => (client.options.will = will()));
client.on("error", (error) => console.error(error.message));
client.on("message", (name, payload) => {
  if (!payload.length) return;
  const message = JSON.parse(payload);
  if (name === topic("coordinator")) {
    clock = message.clock;
    report();
  } else if (message.epoch !== plan.epoch || message.revision > plan.revision) {
    plan = message;
    console.log(`plan: ${plan.assignments.map((a) => `${a.task} ${a.state}`).join(", ") || "empty"}`);
    work();
  }
});

setInterval(work, 1000);
// A real phone reports as it moves. This one stays put until it is due, and so keeps quiet then.
setInterval(() => plan.assignments.some((a) => a.state !== "started") || report(), 10_000);
