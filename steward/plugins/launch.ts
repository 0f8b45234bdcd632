import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import type { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import type { InProcessPlugin } from "../protocol/link.ts";
import { connectSocket, fitsSocketPath, memorySocketPair } from "../protocol/unix-socket.ts";
import { sha256Of } from "../trust/keys.ts";
import { Refusal } from "../trust/refusal.ts";
import { type Admitted, dataFoldersOf } from "./admission.ts";
import type { Host } from "./host.ts";
import { execOf, isScript } from "./manifest.ts";
import type { OutputLog } from "./output-log.ts";
import { spawnTethered, type Tethered } from "./tether.ts";

/** A plugin's code, started. */
export interface Launched {
  pid?: number;
  clientSocket?: string;
  /** Rejects if the plugin ends before it can be reached. */
  connect(): Promise<Duplex>;
  /** Resolves when nothing of it is left; for a process, with how it ended. */
  ended: Promise<string | undefined>;
  kill(): void;
}

const PLUGIN_SOCKET = "plugin.sock";
const CLIENT_SOCKET = "client.sock";
const INHERITED_VARIABLES = ["PATH", "LANG", "LC_ALL", "TZ", "RUST_LOG"];
const LONGEST_POLL_MS = 25;

export async function launch(plugin: Admitted, host: Host, output: OutputLog): Promise<Launched> {
  const copy = await host.copies.provide(plugin);
  const exec = path.join(copy, execOf(plugin.manifest));
  return plugin.manifest.transport.type === "in-process"
    ? launchModule(plugin, host, exec)
    : launchProcess(plugin, host, copy, exec, output);
}

function launchModule({ name }: Admitted, { settings, clients }: Host, exec: string): Launched {
  for (const folder of Object.values(dataFoldersOf(settings, name))) makePrivateFolder(folder);
  const [near, far] = memorySocketPair();
  const opened = new Set<Duplex>([near]);
  const openClient = (): Duplex => {
    const client = clients.connectAs(name);
    opened.add(client.on("close", () => opened.delete(client)));
    return near.destroyed ? client.destroy() : client;
  };
  return {
    async connect() {
      const { default: module } = (await import(pathToFileURL(exec).href)) as { default?: Partial<InProcessPlugin> };
      if (!module?.attach)
        throw new Refusal("transport", "the module's default export is not a plugin", "export default definePlugin(…)");
      module.attach(far, openClient);
      return near;
    },
    ended: new Promise((resolve) => near.on("close", () => resolve(undefined))),
    kill() {
      for (const stream of opened) stream.destroy();
    },
  };
}

async function launchProcess(
  plugin: Admitted,
  host: Host,
  copy: string,
  exec: string,
  output: OutputLog,
): Promise<Launched> {
  const { name, manifest } = plugin;
  const identity = identityOf(plugin, host);
  const data = dataFoldersOf(host.settings, name);
  const sockets = socketFolderOf(name, host);
  for (const folder of [data.state, data.credentials, sockets]) makePrivateFolder(folder);
  const [socket, clientSocket] = [path.join(sockets, PLUGIN_SOCKET), path.join(sockets, CLIENT_SOCKET)];
  const closeClientSocket = await host.clients.listenFor(name, clientSocket);
  const clearAway = async (): Promise<void> => {
    closeClientSocket();
    await fs.promises.rm(sockets, { recursive: true, force: true }).catch(() => {});
  };

  const passed = [...INHERITED_VARIABLES, ...(host.settings.plugins.pass_environment[name] ?? [])];
  const inherited = Object.fromEntries(passed.map((variable) => [variable, process.env[variable]]));
  const env = { ...inherited, HOME: data.state, STEWARD_SOCKET: clientSocket };
  const [command, args] = isScript(manifest) ? [process.execPath, [exec, socket]] : [exec, [socket]];
  let tethered: Tethered;
  try {
    if (identity) for (const folder of [data.state, data.credentials, sockets]) await handOver(folder, identity);
    tethered = spawnTethered(command, args, { cwd: copy, env, ...identity });
  } catch (error) {
    await clearAway();
    throw error;
  }
  const { child, kill } = tethered;
  if (child.pid !== undefined) {
    output.follow(child.stdout, "stdout");
    output.follow(child.stderr, "stderr");
  }

  let alive = true;
  const ended = tethered.ended.then(async (how) => {
    await clearAway();
    // Only now, so that `ended` tells how it ended before `connect` fails.
    alive = false;
    return how;
  });
  return {
    pid: child.pid,
    clientSocket,
    async connect() {
      for (let waitMs = 1; alive; waitMs = Math.min(waitMs * 1.3, LONGEST_POLL_MS)) {
        const stream = fs.existsSync(socket) ? await connectSocket(socket).catch(() => undefined) : undefined;
        if (stream) return stream;
        await sleep(waitMs);
      }
      throw new Error("ended before it listened");
    },
    ended,
    kill,
  };
}

interface Identity {
  uid: number;
  gid: number;
}

function identityOf({ trust }: Admitted, { settings }: Host): Identity | undefined {
  const { enable, uid: uids, gid: gids } = settings.plugins.security;
  const uid = enable ? uids?.[trust.trustClass] : undefined;
  return uid === undefined ? undefined : { uid, gid: gids?.[trust.trustClass] ?? uid };
}

function makePrivateFolder(folder: string): void {
  fs.mkdirSync(path.dirname(folder), { recursive: true });
  fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
}

/** Gives a folder a new owner, with all that the last one had in it. The folder goes last, so a cut-off run resumes. */
async function handOver(folder: string, { uid, gid }: Identity): Promise<void> {
  const last = await fs.promises.stat(folder);
  if (last.uid === uid && last.gid === gid) return;
  const handOverInside = async (parent: string): Promise<void> => {
    for (const name of await fs.promises.readdir(parent)) {
      const file = path.join(parent, name);
      const stats = await fs.promises.lstat(file);
      if (stats.isDirectory()) await handOverInside(file);
      // A file with a second name may be one from outside the folder.
      if (stats.uid === last.uid && (stats.isDirectory() || stats.nlink === 1))
        await fs.promises.lchown(file, uid, gid);
    }
  };
  await handOverInside(folder);
  await fs.promises.chown(folder, uid, gid);
}

/** An empty folder with a short name, since a socket's whole path must fit in 107 bytes. */
function socketFolderOf(name: string, { settings }: Host): string {
  const folder = path.join(settings.plugins.runtime_dir, sha256Of(Buffer.from(name)).slice(-12));
  if (!fitsSocketPath(path.join(folder, PLUGIN_SOCKET))) return fs.mkdtempSync(path.join(os.tmpdir(), "steward-"));
  fs.rmSync(folder, { recursive: true, force: true });
  return folder;
}
