// Polls the overview and hands it to the panels.

import { Refusal, get, pause } from "./api.js";
import { showClients } from "./clients.js";
import { byId, say } from "./dom.js";
import { showDownloads, startDownloads } from "./downloads.js";
import { startEditing } from "./editing.js";
import { showEvents, startEvents } from "./events.js";
import { askForToken, startLogin } from "./login.js";
import { showMap, startMap } from "./map.js";
import { showProducts, startProducts } from "./products.js";
import { chosenRover, showRover, startRover } from "./rover.js";
import { showSatellites } from "./satellites.js";
import { showStreams, startStreams } from "./streams.js";
import { showCondition, showSummary } from "./summary.js";

const [POLL_MS, POLL_MS_PER_RECEIVER] = [2000, 10];
const main = document.querySelector("main");
let [receivers, updated] = [[], null];

function chooseRover(id) {
  byId("rover-choice").value = id;
  showRover();
  showMap(receivers, id);
  showDownloads(id, !byId("products").hidden);
  byId("rover").scrollIntoView({ block: "nearest" });
}

function showOverview(overview) {
  updated = new Date();
  receivers = [
    ...overview.stations.map((each) => ({ ...each, kind: "station", place: each.location })),
    ...overview.rovers.map((each) => ({ ...each, kind: "rover", place: each.place ?? each.location })),
  ];
  say(byId("outage"), "");
  main.hidden = false;
  main.classList.remove("stale");
  byId("products").hidden = byId("satellites").hidden = byId("events").hidden = !overview.sees_products;
  main.classList.toggle("admin", overview.edits_streams);
  byId("streams-locked").hidden = overview.has_tokens;
  showSummary(overview);
  showRover(overview);
  showMap(receivers, chosenRover(), overview.coverage);
  showStreams(receivers);
  showClients(overview.clients);
  showDownloads(chosenRover(), overview.sees_products);
  if (overview.sees_products) {
    showEvents();
    showSatellites(overview);
    showProducts(overview);
  }
}

function showOutage(condition, cause) {
  const age = updated ? ` What you see is from ${updated.toLocaleTimeString()}.` : "";
  showCondition(`✕ ${condition}`, "bad");
  say(byId("outage"), `✕ ${cause}.${age} The page keeps trying.`);
  main.classList.add("stale");
}

async function fetchOverview() {
  try {
    return (await get("dashboard/overview")).body;
  } catch (error) {
    if (error instanceof Refusal) showOutage("Refused", `The service refuses: ${error.message}`);
    else showOutage("No answer", "The service does not answer");
    return null;
  }
}

async function poll() {
  const overview = await fetchOverview();
  if (overview?.state === "needs_token") {
    if (updated) return location.reload();
    say(byId("outage"), "");
    showCondition("Token needed", "note");
    return askForToken();
  }
  pause(POLL_MS + POLL_MS_PER_RECEIVER * receivers.length).then(poll);
  if (overview?.state === "no_redis") showOutage("No Redis", "The service runs, but Redis does not answer");
  else if (overview) showOverview(overview);
}

byId("rover-choice").onchange = () => chooseRover(chosenRover());
startLogin();
startMap(chooseRover);
startRover();
startProducts();
startStreams(chooseRover);
startEditing();
startEvents();
startDownloads();
poll();
