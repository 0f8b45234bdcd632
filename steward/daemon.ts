import { Acl } from "./api/acl.ts";
import type { Services } from "./api/call.ts";
import { clearSocketPath } from "./api/listener.ts";
import { Server } from "./api/server.ts";
import { ClockJudge } from "./automation/clock-trust.ts";
import { kernelClockIsSynchronised } from "./automation/kernel-clock.ts";
import { showFault } from "./config/faults.ts";
import type { Settings } from "./config/settings.ts";
import { recordLost } from "./fabric/custodies.ts";
import { Fabric } from "./fabric/fabric.ts";
import { SubjectStreams } from "./fabric/subject-streams.ts";
import { CatalogueKeeper } from "./plugins/catalogue-keeper.ts";
import { Dispatcher } from "./plugins/dispatcher.ts";
import { fabricHandlers } from "./plugins/fabric-handlers.ts";
import type { Host } from "./plugins/host.ts";
import { Roster } from "./plugins/roster.ts";
import { survey } from "./plugins/survey.ts";
import { VerifiedCopies } from "./plugins/verified-copy.ts";
import type { Clock } from "./protocol/clock.ts";
import type { Log } from "./protocol/log.ts";
import { startJanitor } from "./store/janitor.ts";
import { Store } from "./store/store.ts";
import { Keyring } from "./trust/keyring.ts";

export interface DaemonOptions {
  settings: Settings;
  clock: Clock;
  log: Log;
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
  { settings, clock, log, onFatal }: DaemonOptions,
  atStop: (step: () => unknown) => void,
): Promise<Pick<Daemon, "settled">> {
  const keyring = new Keyring(settings.plugins);
  const acl = new Acl(settings.steward.client_acl_path);
  const store = await Store.open({ file: settings.persistence.path, clock, log, onFatal });
  atStop(() => store.close());
  await clearSocketPath(settings.steward.socket_path);
  atStop(startJanitor(store, clock, settings.happenings));
  const clockJudge = new ClockJudge(clock, settings.time_trust, store.happenings.lastAtMs, kernelClockIsSynchronised);

  const fabric = await Fabric.open(store);
  const lost = store.writeUnattended((tx) =>
    recordLost(fabric, tx, [...fabric.pending.custodies.all()], "the steward stopped"),
  );
  const subjectStreams = new SubjectStreams(fabric, clock);

  const server: Server = new Server(() => services);
  const { allow_unsigned: allowUnsigned, degrade_trust: degradeTrust, verified_dir } = settings.plugins;
  const host: Host = {
    settings,
    clock,
    log,
    fabric,
    copies: new VerifiedCopies(verified_dir),
    clients: server,
    handlers: fabricHandlers,
    trustPolicy: () => ({ keyring, allowUnsigned, degradeTrust, now: clockJudge.now() }),
  };
  const roster = new Roster(host);
  roster.onChange(() => subjectStreams.refreshAll());
  const catalogueKeeper = new CatalogueKeeper(host, roster);
  atStop(() => catalogueKeeper.idle());

  const policyFaults = () =>
    [
      ...settings.warnings,
      ...keyring.faults,
      ...acl.warnings,
      ...acl.strayShelves([...fabric.catalogue.shelves.keys()]),
    ].map(showFault);
  for (const fault of policyFaults()) log.warn({}, fault);
  const services: Services = {
    settings,
    clock,
    log,
    acl,
    fabric,
    subjectStreams,
    roster,
    dispatcher: new Dispatcher(fabric, roster, clock),
    catalogueKeeper,
    clockJudge,
    notices: () => [...catalogueKeeper.notices, ...policyFaults(), ...roster.faults.map(showFault)],
  };

  // Plugins are placed before the socket opens, so that an early request waits for its plugin and does not miss it.
  const found = await survey({ settings, catalogue: fabric.catalogue, policy: host.trustPolicy() });
  const settled = roster.start(found);
  let closeSocket = (): void => {};
  atStop(() => closeSocket());
  atStop(() => roster.stop());
  await lost;
  closeSocket = await server.listenPublicly();
  log.info({ socket: settings.steward.socket_path }, "the steward is listening");
  return { settled };
}
