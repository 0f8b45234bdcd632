import { setTimeout as sleep } from "node:timers/promises";
import { connectFastPath } from "../../steward/client/index.ts";
import { Device } from "../support/device.ts";
import { framed } from "../support/frames.ts";
import { eventually } from "../support/wait.ts";
import { residentMegabytes } from "./contender.ts";

const SUBJECTS = 100;
const IDLE_MS = 5000;
const WARM_UP_MS = 2000;

export const quantile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor(share * (values.length - 1))];

/** A first, short run warms the daemon up and sizes the measured one to about two seconds. */
async function updateRate(contender, inFlight) {
  const order = { frame: "update", subjects: SUBJECTS, inFlight };
  const warm = await contender.flood({ ...order, count: contender.evo || inFlight === 1 ? 1000 : 20_000 });
  return contender.flood({ ...order, count: Math.ceil(2 * warm) });
}

const announce = (contender, count, from = 0) => contender.flood({ frame: "announce", count, from, inFlight: 256 });

async function echoRate(contender, clients) {
  await contender.load("example.echo", clients, () => sleep(WARM_UP_MS));
  return contender.load("example.echo", clients, () => sleep(2000));
}

async function updates(contender, inFlight) {
  await announce(contender, SUBJECTS);
  return updateRate(contender, inFlight);
}

async function deliveries(contender) {
  const [subscribers, count] = [50, contender.evo ? 2000 : 10_000];
  await announce(contender, SUBJECTS);
  let frames = 0;
  for (let n = 0; n < subscribers; n++) {
    const socket = await contender.connect(
      () => frames++,
      () => null,
    );
    socket.write(framed({ op: "subscribe_happenings", filter: { variants: ["subject_state_changed"] } }));
  }
  await eventually("the subscriptions", () => frames === subscribers);
  const started = performance.now();
  const flooding = contender.flood({ frame: "update", subjects: SUBJECTS, inFlight: 256, count });
  await eventually("the deliveries", () => frames >= subscribers * (count + 1), 120_000);
  const ms = performance.now() - started;
  await flooding;
  return (1000 * subscribers * count) / ms;
}

async function idleWithReferencePlugins(idleMs) {
  const device = new Device(null, { catalogue: null });
  await device.cli("init");
  await device.start();
  await sleep(idleMs);
  const megabytes = residentMegabytes(device.daemon.pid);
  await device.dispose();
  return megabytes;
}

/** The rate of updates with 10,000 watches on other subjects and 10,000 appointments, over the rate without. */
async function automationCost(contender, startAnother) {
  const [loaded, bare] = [contender, await startAnother()];
  for (const each of [loaded, bare]) await announce(each, 10_000 + SUBJECTS);
  const client = await loaded.device.client("watches_admin", "appointments_admin");
  const action = { target_shelf: "example.echo", request_type: "echo" };
  const created = [];
  for await (const { canonical_id, addressings } of client.subjects()) {
    const number = Number(addressings[0].value);
    if (number < SUBJECTS) continue;
    const condition = {
      kind: "subject_state",
      canonical_id,
      predicate: { kind: "greater_than", field: "watts", value: 1 },
    };
    const recurrence = { kind: "one_shot", fire_at_ms: Date.now() + 3_600_000 + number };
    created.push(client.call("create_watch", { creator: "bench", spec: { watch_id: `${number}`, condition }, action }));
    created.push(
      client.call("create_appointment", {
        creator: "bench",
        spec: { appointment_id: `${number}`, recurrence },
        action,
      }),
    );
  }
  await Promise.all(created);
  const order = { frame: "update", subjects: SUBJECTS, inFlight: 256, count: 20_000 };
  const ratios = [];
  for (let turn = 0; turn < 9; turn++) ratios.push((await loaded.flood(order)) / (await bare.flood(order)));
  return 100 * quantile(ratios, 0.5);
}

/** Sixteen clients send requests to `shelf` meanwhile. */
async function fastPathLatency(contender, shelf) {
  const { handle } = await contender.control.call("take_custody", {
    shelf: "test.warden",
    custody_type: "any",
    payload_b64: "",
  });
  const fast = await connectFastPath({ socket: contender.device.socket });
  const latencies = [];
  await contender.load(shelf, 16, async () => {
    for (const warm = performance.now() + WARM_UP_MS; latencies.length < 3000; ) {
      const started = performance.now();
      await fast.correct("test.warden", handle, "set", latencies.length);
      if (started > warm) latencies.push(performance.now() - started);
    }
  });
  fast.close();
  return quantile(latencies, 0.99);
}

/** Each is measured on a fresh daemon. `stewardOnly` marks what evo has no match for. */
export const WORKLOADS = [
  { name: "Echo requests, 16 clients", unit: "/s", measure: (contender) => echoRate(contender, 16) },
  {
    name: "Echo round trip, one client",
    unit: " ms",
    measure: async (contender) => 1000 / (await echoRate(contender, 1)),
  },
  { name: "Durable updates, 256 in flight", unit: "/s", measure: (contender) => updates(contender, 256) },
  { name: "Durable updates, one by one", unit: "/s", measure: (contender) => updates(contender, 1) },
  { name: "Deliveries to 50 subscribers", unit: "/s", measure: deliveries },
  { name: "Announcing 10,000 subjects", unit: "/s", measure: (contender) => announce(contender, 10_000) },
  {
    name: "Idle memory, after 5 s",
    unit: " MB",
    measure: ({ device }) => sleep(IDLE_MS).then(() => residentMegabytes(device.daemon.pid)),
  },
  ...[5, 30].map((secs) => ({
    name: `Idle memory, reference plugins, after ${secs} s`,
    unit: " MB",
    stewardOnly: true,
    measure: () => idleWithReferencePlugins(1000 * secs),
  })),
  {
    name: "Updates beside 10,000 watches and 10,000 appointments",
    unit: "% of the rate without",
    stewardOnly: true,
    measure: automationCost,
  },
  ...Object.entries({ "another plugin": "example.echo", "the same warden": "test.warden" }).map(([whom, shelf]) => ({
    name: `Fast-path p99, 16 clients asking ${whom}`,
    unit: " ms",
    stewardOnly: true,
    withWarden: true,
    measure: (contender) => fastPathLatency(contender, shelf),
  })),
];
