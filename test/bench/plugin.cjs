// The benchmark's plugin, the same under either daemon. `MANIFEST` is put above this text.
const net = require("node:net");

const now = () => ({ secs_since_epoch: Math.floor(Date.now() / 1000), nanos_since_epoch: 0 });
const meter = (index) => ({ scheme: "meter", value: String(index) });
const waiting = new Map();
let lastCid = 0;
let outgoing = [];
let socket;

function write(frame) {
  const body = Buffer.from(JSON.stringify({ v: 1, plugin: MANIFEST.plugin.name, ...frame }));
  const header = Buffer.allocUnsafe(4);
  header.writeUInt32BE(body.length);
  if (outgoing.push(header, body) > 2) return;
  process.nextTick(() => {
    socket.write(Buffer.concat(outgoing));
    outgoing = [];
  });
}

const FRAMES = {
  announce: (index) => ({
    op: "announce_subject",
    announcement: { subject_type: "lamp", addressings: [meter(index)], announced_at: now() },
  }),
  update: (index, { subjects }) => ({
    op: "update_subject_state",
    addressing: meter(index % subjects),
    state: { watts: lastCid, on: true },
  }),
};

/** Keeps `inFlight` frames unacknowledged until `count` are done. The result waits for a `result` request. */
let result = null;
function flood(order) {
  const started = performance.now();
  let [sent, done] = [0, 0];
  const sendOne = () => {
    waiting.set(++lastCid, (answer) => {
      if (answer.op === "error") result = { error: answer.message };
      else if (++done === order.count) result = { ms: performance.now() - started };
      else if (sent < order.count) sendOne();
    });
    write({ ...FRAMES[order.frame]((order.from ?? 0) + sent++, order), cid: lastCid });
  };
  result = null;
  while (sent < Math.min(order.inFlight, order.count)) sendOne();
}

const { respondent, warden } = MANIFEST.capabilities;
const ANSWERS = {
  hello: () => ({ op: "hello_ack", feature: 1, codec: "json" }),
  describe: () => ({
    description: {
      identity: MANIFEST.plugin,
      runtime_capabilities: {
        request_types: respondent.request_types,
        course_correct_verbs: warden?.course_correct_verbs ?? [],
        accepts_custody: !!warden,
        flags: {},
      },
      build_info: { plugin_build: "1", sdk_version: "0.1.12" },
    },
  }),
  load() {},
  unload() {},
  course_correct() {},
  take_custody: () => ({ handle: { id: "held", started_at: now() } }),
  health_check: () => ({ report: { status: "healthy", checks: [], reported_at: now() } }),
  handle_request({ request_type, payload }) {
    if (request_type === "flood") flood(JSON.parse(Buffer.from(payload, "base64")));
    return { payload: request_type === "result" ? Buffer.from(JSON.stringify(result)).toString("base64") : payload };
  },
};

function receive(frame) {
  const answer = ANSWERS[frame.op];
  if (answer) return write({ op: `${frame.op}_response`, cid: frame.cid, ...answer(frame) });
  waiting.get(frame.cid)(frame);
  waiting.delete(frame.cid);
}

net
  .createServer((connection) => {
    let rest = Buffer.alloc(0);
    socket = connection.on("close", () => process.exit()).on("error", () => {});
    socket.on("data", (chunk) => {
      rest = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
      for (let end = 0; rest.length >= 4; rest = rest.subarray(end)) {
        end = 4 + rest.readUInt32BE();
        if (rest.length < end) break;
        receive(JSON.parse(rest.toString("utf8", 4, end)));
      }
    });
  })
  .listen(process.argv[2]);
