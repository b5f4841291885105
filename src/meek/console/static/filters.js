// The legend, which is also the count and the filter of each state.

import { $, fill, h, list } from "./dom.js";
import { glyph } from "./glyphs.js";
import { PHONE_STATES, TASK_STATES, capabilities, needsOf, on, pick, showsPhone, showsTask, store, tell } from "./store.js";
import { capital, number, spaced } from "./format.js";

function chips(group, states, chosen, rows, stateOf) {
  const counts = new Map(states.map((state) => [state, h("b", {}, "0")]));
  for (const [state, count] of counts) {
    const onclick = ({ currentTarget }) => {
      if (!chosen.delete(state)) chosen.add(state);
      currentTarget.setAttribute("aria-pressed", chosen.has(state));
      tell("view");
    };
    group.append(h("button", { "aria-pressed": false, hidden: state === "off_duty", onclick },
      glyph(state), h("span", {}, `${capital(spaced(state))} `), count));
  }
  on("phones tasks view", () => {
    const { capability } = store.filter;
    const tally = Object.fromEntries(states.map((state) => [state, 0]));
    for (const row of rows.values()) {
      if (!capability || (row.capabilities ?? needsOf(row)).includes(capability)) tally[stateOf(row)]++;
    }
    counts.forEach((count, state) => fill(count, number(tally[state])));
    // Many fleets have no shifts.
    if (counts.has("off_duty")) counts.get("off_duty").parentNode.hidden = !tally.off_duty && !chosen.has("off_duty");
  });
}

chips($("phone-states"), PHONE_STATES, store.filter.phones, store.phones, (phone) => phone.activity);
chips($("task-states"), TASK_STATES, store.filter.tasks, store.tasks, (task) => task.shown);

on("phones tasks", () => {
  const names = capabilities().add("").add(store.filter.capability);
  // What tasks ask for and no phone has is worth finding too.
  for (const task of store.tasks.values()) needsOf(task).forEach((name) => names.add(name));
  list($("capability"), [...names].sort().map((id) => ({ id })),
    ({ id }) => h("option", { value: id }, id || "Any capability"), () => {});
});

$("capability").onchange = ({ target }) => {
  store.filter.capability = target.value;
  tell("view");
};

$("find").oninput = ({ target }) => {
  store.filter.text = target.value.trim().toLowerCase();
  tell("view");
};

$("find").onkeydown = ({ key }) => {
  if (key !== "Enter" || !store.filter.text) return;
  const found = [
    ...[...store.phones.values()].filter(showsPhone).map(({ id }) => ["phone", id]),
    ...[...store.tasks.values()].filter(showsTask).map(({ id }) => ["task", id]),
  ];
  const best = found.find(([, id]) => id.toLowerCase() === store.filter.text) ?? found[0];
  if (best) pick(...best);
};
