import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { toWireTime } from "../../steward/protocol/clock.ts";
import { Device } from "./device.ts";
import { needsPeer, needsProgram } from "./needs.ts";
import { eventually } from "./wait.ts";

export const needsEvo = () => needsPeer("EVO_CORE") || needsProgram("unshare");
export const evoProgram = (name) => path.join(process.env.EVO_CORE, "target/release", name);

/** evo binds /run/evo/fast.sock whatever its settings say, so it gets a /run of its own that leads into the root. */
const WITH_OWN_RUN = 'mount -t tmpfs none /run && ln -s "$0" /run/evo && exec "$@"';

/** A catalogue with those `rack.shelf` addresses and subject types. */
export function catalogueOf(addresses, types = [], more = "") {
  const shelves = [...new Set(addresses)].map((address) => address.split("."));
  const racks = [...new Set(shelves.map(([rack]) => rack))].map((rack) => {
    const own = shelves.filter(([name]) => name === rack).map(([, name]) => `{ name = "${name}", shape = 1 }`);
    return `[[racks]]\nname = "${rack}"\nfamily = "domain"\ncharter = "For tests."\nshelves = [${own.join(", ")}]\n`;
  });
  return ["schema_version = 1\n", ...racks, ...types.map((type) => `[[subjects]]\nname = "${type}"\n`), more].join("");
}

/** A root as a distribution of evo's has it, on which either daemon runs. */
export class Installation extends Device {
  database = this.path("var/lib/evo/state/evo.db");
  fastSocket = this.path("var/run/evo/fast.sock");
  wakeAlarm = this.write("wakealarm", "");

  constructor(t, catalogue) {
    super(t, { catalogue });
    const authorisation = { name_prefixes: ["org.*"], max_trust_class: "platform" };
    const key = this.trust("vendor", { authorisation }, "etc/evo/trust.d");
    this.write("vendor.key", key.export({ type: "pkcs8", format: "pem" }));
    this.vendorKey = key;
    for (const folder of ["var/run/evo/plugins", "var/lib/evo/state", "opt/evo/trust", "opt/evo/plugins"])
      fs.mkdirSync(this.path(folder), { recursive: true });
    // evo has no --root, so every path is spelt out.
    const at = (paths) => Object.fromEntries(Object.entries(paths).map(([name, file]) => [name, this.path(file)]));
    this.configure({
      steward: { socket_path: this.socket },
      catalogue: at({ path: "opt/evo/catalogue/default.toml", lkg_path: "var/lib/evo/state/catalogue.lkg.toml" }),
      persistence: { path: this.database },
      time_trust: { wakealarm_path: this.wakeAlarm, poll_interval_secs: 1 },
      plugins: {
        search_roots: [this.path("opt/evo/plugins")],
        ...at({
          plugin_data_root: "var/lib/evo/plugins",
          runtime_dir: "var/run/evo/plugins",
          config_dir: "etc/evo/plugins.d",
          trust_dir_opt: "opt/evo/trust",
          trust_dir_etc: "etc/evo/trust.d",
          revocations_path: "etc/evo/revocations.toml",
        }),
      },
    });
  }

  /** evo runs a script only by its first line. */
  install(manifest, files) {
    const runnable = (content) => (typeof content === "string" ? `#!${process.execPath}\n${content}` : content);
    const { exec } = manifest.transport;
    return super.install(manifest, { ...files, [exec]: runnable(files[exec]) }, { key: this.vendorKey });
  }

  /** An actor that sends the fields that only evo insists on. */
  async cast(name, ...patches) {
    const actor = await super.cast(name, ...patches);
    const [{ describe }, send] = [actor.answers, actor.send.bind(actor)];
    actor.answers.describe = () => {
      const { description } = describe();
      Object.assign(description.runtime_capabilities, {
        accepts_custody: actor.manifest.kind.interaction === "warden",
        flags: {},
      });
      return { description: { ...description, build_info: { plugin_build: "1", sdk_version: "0.1.12" } } };
    };
    actor.send = (op, { announcement, assertion, ...fields } = {}) => {
      const now = toWireTime(Date.now());
      return send(op, {
        ...fields,
        announcement: announcement && { announced_at: now, ...announcement },
        assertion: assertion && { asserted_at: now, ...assertion },
      });
    };
    return actor;
  }

  /** Installs a built plugin, signed by evo's tool. One that needs `variables` is started by a script that sets them. */
  async stock(manifestFile, program, variables = {}) {
    const manifest = fs.readFileSync(manifestFile, "utf8");
    const folder = `opt/evo/plugins/${/^name = "(.+)"/m.exec(manifest)[1]}`;
    const settings = Object.entries(variables).map(([name, value]) => `${name}='${value}' `);
    this.write(`${folder}/manifest.toml`, manifest);
    if (settings.length === 0) fs.copyFileSync(program, this.path(folder, "plugin.bin"));
    else this.write(`${folder}/plugin.bin`, `#!/bin/sh\n${settings.join("")}exec '${program}' "$@"\n`, 0o755);
    await this.sign(folder);
  }

  async sign(folder) {
    const { code, text } = await this.run("evo-plugin-tool", "sign", folder, "--key", "vendor.key");
    assert.equal(code, 0, text);
  }

  /** Runs one of evo's programs in the root. */
  run(program, ...args) {
    return new Promise((resolve) =>
      execFile(evoProgram(program), args, { cwd: this.root }, (error, stdout, stderr) =>
        resolve({ code: error ? (error.code ?? error.signal) : 0, text: stdout + stderr }),
      ),
    );
  }

  admin(line) {
    const socket = line.includes("fast-path-dispatch") ? this.fastSocket : this.socket;
    return this.run("evo-plugin-tool", "admin", ...line.split(" "), "--socket", socket);
  }

  /** Starts `evo` or `steward`, or the same as last time, and gives a client once the plugins have loaded. */
  async boot(kind = this.kind, evoBinary = undefined) {
    this.kind = kind;
    if (kind === "steward") return this.start();
    const evo = [evoBinary ?? evoProgram("evo"), "--config", this.path("etc/evo/evo.toml")];
    const wrapper = ["--map-root-user", "--mount", "sh", "-c", WITH_OWN_RUN, path.dirname(this.socket)];
    this.daemon = spawn("unshare", [...wrapper, ...evo], {
      env: { PATH: process.env.PATH, EVO_TIME_TRUST_FORCE_SYNCED: "1" },
    });
    for (const output of [this.daemon.stdout, this.daemon.stderr]) output.on("data", (text) => (this.log += text));
    return eventually("evo", () => {
      assert.equal(this.daemon.exitCode, null, this.log);
      return this.raw().catch(() => undefined);
    });
  }
}
