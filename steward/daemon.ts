import { Acl, type Identity } from "./api/acl.ts";
import { authorizerFor, type Services } from "./api/call.ts";
import { clearSocketPath } from "./api/listener.ts";
import { Server } from "./api/server.ts";
import { Automation } from "./automation/automation.ts";
import { ClockJudge } from "./automation/clock-trust.ts";
import { kernelClockIsSynchronised } from "./automation/kernel-clock.ts";
import { showFault } from "./config/faults.ts";
import type { Settings } from "./config/settings.ts";
import { recordLost } from "./fabric/custodies.ts";
import { Fabric } from "./fabric/fabric.ts";
import { Grammar } from "./fabric/grammar.ts";
import { SubjectStreams } from "./fabric/subject-streams.ts";
import { CatalogueKeeper } from "./plugins/catalogue-keeper.ts";
import { Dispatcher } from "./plugins/dispatcher.ts";
import { fabricHandlers } from "./plugins/fabric-handlers.ts";
import { FastPath } from "./plugins/fast-path.ts";
import type { Host, PluginHandlers } from "./plugins/host.ts";
import { Lifecycle } from "./plugins/lifecycle.ts";
import { Roster } from "./plugins/roster.ts";
import { VerifiedCopies } from "./plugins/verified-copy.ts";
import type { Clock } from "./protocol/clock.ts";
import type { Log } from "./protocol/log.ts";
import { databaseFileOf } from "./store/evo-database.ts";
import { startJanitor } from "./store/janitor.ts";
import { Store } from "./store/store.ts";
import { Keyring } from "./trust/keyring.ts";

export interface DaemonOptions {
  settings: Settings;
  clock: Clock;
  log: Log;
  /** Whether the clock is known to be right. By default, the kernel is asked. */
  isClockSynchronised?(): boolean;
  /** The daemon can no longer do its work, and should be stopped. */
  onFatal(error: Error): void;
}

export interface Daemon {
  /** Resolves when every plugin has loaded or failed for the first time. */
  settled: Promise<void>;
  stop(): Promise<void>;
}

/** Puts the steward together. Resolves once the socket takes connections; the plugins may still be starting. */
export async function startDaemon(options: DaemonOptions): Promise<Daemon> {
  const stops: (() => unknown)[] = [];
  const stop = async (): Promise<void> => {
    for (let next = stops.pop(); next; next = stops.pop()) await next();
  };
  try {
    return { ...(await assemble(options, (step) => stops.push(step))), stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** What `atStop` is given runs in reverse order. */
async function assemble(
  { settings, clock, log, onFatal, isClockSynchronised = kernelClockIsSynchronised }: DaemonOptions,
  atStop: (step: () => unknown) => void,
): Promise<Pick<Daemon, "settled">> {
  let keyring = new Keyring(settings.plugins);
  const acl = new Acl(settings.steward.client_acl_path);
  const store = await Store.open({ file: databaseFileOf(settings), clock, log, onFatal });
  atStop(() => store.close());
  await clearSocketPath(settings.steward.socket_path);
  atStop(startJanitor(store, clock, settings.happenings));
  const clockJudge = new ClockJudge(clock, store, settings.time_trust, isClockSynchronised);
  atStop(clockJudge.startPolling());

  const fabric = await Fabric.open(store);
  const subjectStreams = new SubjectStreams(fabric, clock);
  const grammar = new Grammar(fabric, clock, log);
  atStop(() => grammar.stop());

  const server: Server = new Server(() => services);
  const { allow_unsigned: allowUnsigned, degrade_trust: degradeTrust, verified_dir } = settings.plugins;
  const host: Host = {
    settings,
    clock,
    log,
    fabric,
    copies: new VerifiedCopies(verified_dir),
    clients: server,
    get handlers() {
      return handlers;
    },
    trustPolicy: () => ({ keyring, allowUnsigned, degradeTrust, now: clockJudge.now() }),
    rereadKeys() {
      keyring = new Keyring(settings.plugins);
    },
  };
  const roster = new Roster(host);
  roster.onChange(() => subjectStreams.refreshAll());
  const catalogueKeeper = new CatalogueKeeper(host, roster);
  atStop(() => catalogueKeeper.idle());
  const lifecycle = new Lifecycle(host, roster);
  clockJudge.onChange(() => lifecycle.reconsiderKeyWindows());

  const authorizerOf = (identity: Identity) => authorizerFor(acl, () => identity);
  const dispatcher = new Dispatcher(fabric, roster, clock);
  const fastPath = new FastPath(dispatcher, clock);
  const automation = new Automation({
    settings,
    clock,
    log,
    fabric,
    roster,
    dispatcher,
    clockJudge,
    authorizerFor: authorizerOf,
  });
  const handlers: PluginHandlers = {
    ...fabricHandlers,
    ...automation.handlers,
    ...fastPath.handlersUnder(authorizerOf),
  };

  const policyFaults = () =>
    [
      ...settings.warnings,
      ...keyring.faults,
      ...acl.warnings,
      ...acl.strayShelves([...fabric.catalogue.shelves.keys()]),
    ].map(showFault);
  for (const fault of policyFaults()) log.warn({}, fault);
  const notices = () => [...catalogueKeeper.notices, ...policyFaults(), ...roster.faults.map(showFault)];
  const services: Services = {
    settings,
    clock,
    log,
    acl,
    fabric,
    subjectStreams,
    grammar,
    host,
    roster,
    lifecycle,
    dispatcher,
    fastPath,
    catalogueKeeper,
    clockJudge,
    automation,
    notices,
  };

  const recovered = store.writeUnattended((tx) => {
    recordLost(fabric, tx, [...fabric.pending.custodies.all()], "the steward stopped");
    // The empty catalogue declares nothing, and makes no orphan of anything.
    if (catalogueKeeper.admitted.source !== "builtin") grammar.review(tx, fabric.catalogue);
  });
  // The sockets close last, so that clients hear of the plugins stopping.
  const closers: (() => void)[] = [];
  atStop(() => closers.map((close) => close()));
  atStop(() => lifecycle.stop());
  // Plugins are placed before the sockets open, so that an early request waits for its plugin and does not miss it.
  const { settled } = await lifecycle.boot();
  atStop(() => automation.stop());
  automation.start();
  await recovered;
  grammar.resumeMigrations();
  closers.push(await server.listenForFastPath());
  closers.push(await server.listenPublicly());
  log.info({ socket: settings.steward.socket_path }, "the steward is listening");
  return { settled };
}
