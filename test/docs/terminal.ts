import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import readline from "node:readline";
import { connect } from "../../steward/client/index.ts";
import { inPackage } from "../../steward/config/package.ts";
import { eventually } from "../support/wait.ts";

/** A user's project in a temporary folder, with the built package installed. */
export function makeProject() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "steward-"));
  fs.mkdirSync(path.join(folder, "node_modules"));
  fs.symlinkSync(inPackage(), path.join(folder, "node_modules/steward"));
  fs.symlinkSync(inPackage("node_modules/@types"), path.join(folder, "node_modules/@types"));
  fs.writeFileSync(path.join(folder, "package.json"), '{"type":"module"}');
  return folder;
}

/** One shell in such a project. It and all that it starts go when the test ends. */
export class Terminal {
  folder = makeProject();
  /** `$STEWARD_ROOT`, as the last block left it. */
  root = path.join(this.folder, "device");
  #shell;
  #reports;
  #count = 0;

  constructor(t) {
    const PATH = [inPackage("dist/bin"), inPackage("node_modules/.bin"), process.env.PATH].join(":");
    this.#shell = spawn("bash", ["-e", "-o", "pipefail"], {
      cwd: this.folder,
      env: { PATH, HOME: this.folder, STEWARD_ROOT: this.root, NO_COLOR: "1" },
      stdio: ["pipe", "pipe", "inherit"],
      detached: true,
    });
    this.#reports = readline.createInterface(this.#shell.stdout)[Symbol.asyncIterator]();
    const exited = once(this.#shell, "exit");
    // The shell takes its whole group with it, whether a command failed or its input ended.
    this.#shell.stdin.write("trap 'kill -KILL 0' EXIT\n");
    t.after(async () => {
      this.#shell.kill("SIGTERM");
      await exited;
      fs.rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
    });
  }

  write(file, content) {
    const target = path.join(path.isAbsolute(file) ? this.root : this.folder, file);
    fs.mkdirSync(path.dirname(target), { recursive: true });
    fs.writeFileSync(target, content);
  }

  /** Gives what the commands printed, and throws if one fails. */
  async run(commands) {
    const script = path.join(this.folder, `.block-${++this.#count}`);
    fs.writeFileSync(script, commands);
    this.#shell.stdin.write(`source '${script}' </dev/null >'${script}.out' 2>&1; echo "$STEWARD_ROOT"\n`);
    const { done, value } = await this.#reports.next();
    const printed = () => fs.readFileSync(`${script}.out`, "utf8");
    if (done) throw new Error(`a command failed in:\n${commands}\n${printed()}`);
    this.root = value;
    if (/steward run.*&\s*$/.test(commands)) {
      await eventually("the steward", () => this.#isSettled()).catch((error) => {
        throw new Error(`${error.message}:\n${printed()}`);
      });
    }
    return printed();
  }

  async #isSettled() {
    const client = await connect({ socket: path.join(this.root, "var/run/evo/evo.sock") }).catch(() => undefined);
    const answer = await client?.call("list_racks").finally(() => client.close());
    const slots = answer?.racks.flatMap(({ shelves }) => shelves.flatMap((shelf) => shelf.slots));
    return slots?.every(({ empty }) => !empty?.detail.endsWith(" starting"));
  }
}
