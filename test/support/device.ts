import { execFile, spawn } from "node:child_process";
import crypto from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { connect } from "../../steward/client/index.ts";
import { inPackage } from "../../steward/config/package.ts";
import { loadSettings } from "../../steward/config/settings.ts";
import { TomlDocument } from "../../steward/config/toml.ts";
import { signBundle } from "../../steward/plugins/bundle-signing.ts";
import { mergePatch } from "../../steward/protocol/json.ts";
import { catalogueMessage } from "../../steward/trust/catalogue-signature.ts";
import { Actor, relayScript } from "./actor.ts";
import { RawClient } from "./frames.ts";
import { eventually } from "./wait.ts";

export const STEWARD = inPackage("dist/steward.js");

export const CATALOGUE = `schema_version = 1
[[racks]]
name = "test"
family = "domain"
charter = "For tests."
${["a", "b", "c", "warden"].map((name) => `[[racks.shelves]]\nname = "${name}"\nshape = 1`).join("\n")}
[[subjects]]
name = "lamp"
[[subjects]]
name = "room"
[[relation]]
predicate = "in"
source_type = "lamp"
target_type = "room"
source_cardinality = "at_most_one"
[[relation]]
predicate = "near"
source_type = "*"
target_type = "*"
`;

export const WARDEN = {
  kind: { interaction: "warden" },
  capabilities: {
    respondent: null,
    warden: {
      custody_domain: "test",
      custody_exclusive: false,
      course_correction_budget_ms: 20_000,
      custody_failure_mode: "abort",
      course_correct_verbs: ["apply", "fail", "hang", "set"],
    },
  },
};

/** The manifest of `org.test.<name>` on the shelf `test.<name>`, after each of the merge patches. */
export function manifestOf(name, ...patches) {
  const base = {
    plugin: { name: `org.test.${name}`, version: "1.0.0", contract: 1 },
    target: { shelf: `test.${name}`, shape: 1 },
    kind: { instance: "singleton", interaction: "respondent" },
    transport: { type: "out-of-process", exec: "plugin.mjs" },
    trust: { class: "platform" },
    prerequisites: { evo_min_version: "0.1.12" },
    resources: { max_memory_mb: 256, max_cpu_percent: 50 },
    lifecycle: { hot_reload: "restart" },
    capabilities: { respondent: { request_types: ["echo", "fail", "hang", "note"], response_budget_ms: 20_000 } },
  };
  return patches.reduce(mergePatch, base);
}

/** TOML for nested plain objects, each member on a line of its own. */
export function toToml(table, header = "") {
  const isTable = (value) => value?.constructor === Object;
  const keyOf = (key) => (/^[\w-]+$/.test(key) ? key : JSON.stringify(key));
  const entries = Object.entries(table);
  const values = entries
    .filter(([, value]) => !isTable(value))
    .map(([key, value]) => `${keyOf(key)} = ${JSON.stringify(value)}\n`);
  const tables = entries
    .filter(([, value]) => isTable(value))
    .map(([key, value]) => toToml(value, header ? `${header}.${keyOf(key)}` : keyOf(key)));
  return [header && `[${header}]\n`, ...values, ...tables].join("");
}

/** A root in a temporary folder, with a trusted key and a signed catalogue. All of it goes when the test ends. */
export class Device {
  root = fs.mkdtempSync(path.join(os.tmpdir(), "steward-"));
  socket = this.path("var/run/evo/evo.sock");
  /** What the daemon has logged, in every run. */
  log = "";
  daemon;
  #embedded;
  #closables = [];
  #actors = [];

  constructor(t, { catalogue = CATALOGUE, settings } = {}) {
    t?.after(() => this.dispose());
    fs.chmodSync(this.root, 0o755);
    this.key = this.trust("test", {
      authorisation: { name_prefixes: ["org.test.*"], max_trust_class: "platform", catalogues: true },
    });
    if (catalogue) this.setCatalogue(catalogue);
    if (settings) this.configure(settings);
  }

  path(...parts) {
    return path.join(this.root, ...parts);
  }

  write(file, content, mode = 0o644) {
    fs.mkdirSync(path.dirname(this.path(file)), { recursive: true });
    fs.writeFileSync(this.path(file), content, { mode });
    return this.path(file);
  }

  configure(settings) {
    this.write("etc/evo/evo.toml", toToml(settings));
  }

  /** Makes a key with that metadata, and gives its private half. */
  trust(name, meta, folder = "etc/evo/keys") {
    const { publicKey, privateKey } = crypto.generateKeyPairSync("ed25519");
    this.write(`${folder}/${name}.pem`, publicKey.export({ type: "spki", format: "pem" }));
    this.write(`${folder}/${name}.meta.toml`, toToml(meta));
    return privateKey;
  }

  setCatalogue(text, key = this.key) {
    const file = this.write("opt/evo/catalogue/default.toml", text);
    fs.writeFileSync(`${file}.sig`, crypto.sign(null, catalogueMessage(new TomlDocument(file, text)), key));
  }

  /** Writes and signs a bundle, and gives its folder. With a null key it stays unsigned. */
  async install(manifest, files, { key = this.key, folder = `opt/evo/plugins/${manifest.plugin.name}` } = {}) {
    this.write(`${folder}/manifest.toml`, toToml(manifest));
    for (const [name, content] of Object.entries(files)) this.write(`${folder}/${name}`, content, 0o755);
    if (key) await signBundle(this.path(folder), (message) => crypto.sign(null, message, key));
    return this.path(folder);
  }

  /** Installs `org.test.<name>`, played by the test. */
  async cast(name, ...patches) {
    const socket = this.path(`actor-${this.#actors.length}.sock`);
    const actor = new Actor(manifestOf(name, ...patches), socket);
    this.#actors.push(actor);
    actor.folder = await this.install(actor.manifest, { "plugin.mjs": relayScript(socket) });
    return actor;
  }

  /** Runs the built daemon, and waits until no plugin is starting. Gives a client in evo's dialect. */
  async start({ wrapper = [], args = [], settle = true } = {}) {
    const [command, ...rest] = [...wrapper, process.execPath, STEWARD, "run", "--root", this.root, ...args];
    const daemon = spawn(command, rest, { stdio: ["ignore", "ignore", "pipe"] });
    this.daemon = daemon;
    daemon.stderr.on("data", (text) => (this.log += text));
    const client = await eventually("the socket", () => {
      if (daemon.exitCode !== null) throw new Error(`the daemon exited: ${this.log}`);
      return this.raw().catch(() => undefined);
    });
    const isStarting = ({ shelves }) =>
      shelves.some(({ slots }) => slots.some(({ empty }) => empty?.detail.endsWith(" starting")));
    if (settle) await eventually("the plugins", async () => !(await client.call("list_racks")).racks.some(isStarting));
    return client;
  }

  /** Runs the daemon inside the test, on a clock of the test's. */
  async embed(clock, options = {}) {
    const { startDaemon } = await import("../../steward/daemon.ts");
    const write = (fields, msg) => (this.log += `${JSON.stringify({ ...fields, err: fields.err?.stack, msg })}\n`);
    const log = { error: write, warn: write, info() {}, debug() {}, audit: write };
    const onFatal = (error) => Promise.reject(error);
    this.#embedded = await startDaemon({
      settings: loadSettings({ root: this.root }),
      clock,
      log,
      onFatal,
      ...options,
    });
    await this.#embedded.settled;
    return this.raw();
  }

  /** A connection in evo's dialect. */
  async raw(...capabilities) {
    const client = await RawClient.connect(this.socket);
    this.#closables.push(client);
    if (capabilities.length > 0) await client.call("negotiate", { capabilities });
    return client;
  }

  /** A connection in evo's dialect that is subscribed to happenings. */
  async listen(params = {}) {
    const client = await this.raw();
    await client.call("subscribe_happenings", params);
    return client;
  }

  /** The typed client. */
  async client(...capabilities) {
    const client = await connect({ socket: this.socket, capabilities });
    this.#closables.push(client);
    return client;
  }

  /** What `describe_plugins` says of one plugin. */
  async report(name) {
    const client = await this.raw("resolve_claimants");
    const { plugins } = await client.call("describe_plugins");
    client.close();
    return plugins.find((plugin) => plugin.name === name);
  }

  /** Runs the built command on this root, in it. */
  cli(...args) {
    return new Promise((resolve) => {
      const options = { cwd: this.root, env: { ...process.env, STEWARD_ROOT: this.root, FORCE_COLOR: "0" } };
      execFile(process.execPath, [STEWARD, ...args], options, (error, stdout, stderr) =>
        resolve({ code: error?.code ?? 0, stdout, stderr }),
      );
    });
  }

  async stop(signal = "SIGTERM") {
    await this.#embedded?.stop();
    this.#embedded = undefined;
    if (this.daemon?.exitCode === null && this.daemon.signalCode === null) {
      this.daemon.kill(signal);
      await once(this.daemon, "exit");
    }
  }

  async dispose() {
    for (const closable of [...this.#closables, ...this.#actors]) closable.close();
    await this.stop("SIGKILL");
    fs.rmSync(this.root, { recursive: true, force: true, maxRetries: 5 });
  }
}
