// The chosen rover's panel.

import { byId, fact, offer, onResize, say, show } from "./dom.js";
import { plotErrors } from "./error-plot.js";
import { Feed } from "./feed.js";
import { mean, minus, toLocal } from "./geodesy.js";
import { plotSky } from "./sky-plot.js";
import { problemOf } from "./streams.js";
import { plotTrack } from "./track-plot.js";
import { STATES, STATUSES, duration, latitude, lengths, longitude, signed, stateOf } from "./words.js";

const choice = byId("rover-choice");
let [overview, feed] = [null, null];

export const chosenRover = () => choice.value;

function reference(rover, solutions) {
  if (feed.isSimulated) return { name: "Error", against: "against the simulated truth", of: (each) => each.true_m };
  if (rover.location) {
    return { name: "Error", against: "against the configured position", of: () => rover.location.position_m };
  }
  const fixed = solutions.filter((each) => each.status === "fixed");
  const mean_m = mean((fixed.length ? fixed : solutions).map((each) => each.position_m));
  return { name: "Offset", against: `from its own mean${fixed.length ? " fixed position" : ""}`, of: () => mean_m };
}

function showFacts(last, errorName) {
  const fixed = last.fixed_satellites.split(" ").filter(Boolean).length;
  show(byId("rover-facts"),
    fact("Position", `${latitude(last.latitude_deg, 7)} ${longitude(last.longitude_deg, 7)}`,
      `height ${last.height_m.toFixed(3)} m · ${last.frame || "unnamed frame"}, epoch ${last.frame_epoch.toFixed(3)}`),
    last.easting_m != null && fact("Easting / northing", `${last.easting_m.toFixed(3)} / ${last.northing_m.toFixed(3)} m`),
    last.orthometric_height_m != null && fact("Above the geoid", `${last.orthometric_height_m.toFixed(3)} m`),
    last.nearest_station && fact("Technique", last.technique,
      `${(last.station_distance_m / 1000).toFixed(1)} km from ${last.nearest_station}`),
    fact("Speed", last.speed_m_s == null ? "–" : `${last.speed_m_s.toFixed(2)} m/s`,
      last.course_deg != null && `course ${last.course_deg.toFixed(0)}°`),
    fact(`${errorName} E / N / U`, lengths(last.error_m, true),
      `σ ${lengths([last.sigma_east_m, last.sigma_north_m, last.sigma_up_m])}`),
    fact("Protection H / V", lengths([last.protection_horizontal_m, last.protection_vertical_m]),
      `correction age ${duration(last.correction_age_s)}`),
    fact("Satellites", `${fixed} of ${last.satellites} fixed`, last.ratio > 0 && `ratio ${last.ratio.toFixed(1)}`));
}

function absence(rover) {
  if (rover) return "This rover has no position yet.";
  if (!overview.sees_all_rovers) return "This token shows no rover.";
  return `There are no rovers. Add one ${overview.edits_streams ? "under Streams, or " : ""}to the configuration.`;
}

// An old solution's status is never passed off as the present one.
function statusOf(rover, last) {
  const state = STATES[stateOf(rover)];
  if (state !== STATES.running) return [signed(state), state.tone];
  if (!last || last.isEarlier || !rover.actor.status || feed.problem) return ["! No position", "warn"];
  return [signed(STATUSES[last.status]), last.status];
}

function showState(rover, last) {
  const [text, tone] = rover ? statusOf(rover, last) : [];
  say(byId("rover-status"), text, `pill ${tone}`);
  show(byId("rover-time"), last && `${last.time.replace("T", " ")} GPS`);
  const problem = rover && (feed.problem ?? problemOf(rover));
  say(byId("rover-problem"), problem && `✕ ${problem}`);
}

function draw() {
  if (!overview) return;
  const rover = overview.rovers.find((each) => each.id === choice.value);
  const solutions = (feed?.solutions ?? [])
    .filter((each) => each.true_m || !feed.isSimulated)
    .slice(-Number(byId("rover-count").value));
  showState(rover, solutions.at(-1));
  say(byId("rover-empty"), solutions.length ? "" : absence(rover));
  byId("rover-body").hidden = !solutions.length;
  choice.hidden = byId("rover-count").parentElement.hidden = !rover;
  if (!solutions.length) return;
  const { name, against, of } = reference(rover, solutions);
  for (const each of solutions) each.error_m = toLocal(minus(each.position_m, of(each)), each);
  showFacts(solutions.at(-1), name);
  plotTrack(solutions);
  plotErrors(solutions, `${name} ${against}`);
  plotSky(feed.sky);
}

export function showRover(newOverview = overview) {
  overview = newOverview;
  offer(choice, overview.rovers.map(({ id }) => [id, id]));
  if (feed?.rover !== choice.value || feed.isSimulated !== overview.simulated) {
    feed?.close();
    feed = choice.value ? new Feed(choice.value, overview.simulated, draw) : null;
  }
  draw();
}

export function startRover() {
  byId("rover-count").onchange = draw;
  onResize(byId("error"), draw);
}
