import { showFault } from "../config/faults.ts";
import type { Claimant } from "../fabric/fabric.ts";
import { Instances } from "../fabric/instances.ts";
import type { Cancel } from "../protocol/clock.ts";
import { messageOf } from "../protocol/errors.ts";
import type { ToPluginFields } from "../protocol/schemas/plugin-wire.ts";
import { quote } from "../protocol/suggest.ts";
import { WIRE_VERSION } from "../protocol/vocabulary.ts";
import { establishTrust } from "../trust/bundle-signature.ts";
import { Refusal } from "../trust/refusal.ts";
import { type Admitted, dataFoldersOf, readPluginConfig } from "./admission.ts";
import { CustodyDesk } from "./custody-desk.ts";
import { checkIdentity, type Description, driftRefusal, findDrift, isTolerable } from "./drift.ts";
import type { Host } from "./host.ts";
import { type Launched, launch } from "./launch.ts";
import type { OutputLog } from "./output-log.ts";
import { PluginLink } from "./plugin-link.ts";

/** Why a run ended: words for the operator, or a refusal that no restart would mend. */
export type Ending = string | Refusal;

export type CarriedState = ToPluginFields<"load">["live_reload_state"];

/** What a run takes over from the one before it. */
export interface Inheritance {
  state?: CarriedState;
  /** In place of the operator's file. */
  config?: Config;
}

type Config = ToPluginFields<"load">["config"];

/** How long a plugin whose link has closed is given to exit by itself, and so to tell its exit code. */
const EXIT_WAIT_MS = 500;

/** One life of a plugin, from its launch until nothing of it is left. */
export class Run {
  plugin: Admitted;
  /** The bundle whose copy the process runs from. A reloaded manifest changes only `plugin`. */
  readonly launchedAs: Admitted;
  config: Config | undefined;
  readonly claimant: Claimant;
  readonly host: Host;
  readonly instances: Instances | undefined;
  readonly custodies = new CustodyDesk(this);
  /** Whether the plugin got as far as answering `load`. */
  readonly loaded: Promise<boolean>;
  readonly ended: Promise<Ending>;
  description: Description | undefined;
  readonly #output: OutputLog;
  readonly #atEnd = new Set<Cancel>();
  #launched: Launched | undefined;
  #link: PluginLink | undefined;
  #stopped: Promise<void> | undefined;

  #isLoaded = false;
  #cause: Ending | undefined;
  #announceEnd!: (cause: Ending) => void;

  constructor(plugin: Admitted, claimant: Claimant, host: Host, output: OutputLog, inherited: Inheritance = {}) {
    this.plugin = plugin;
    this.launchedAs = plugin;
    this.config = inherited.config;
    this.claimant = claimant;
    this.host = host;
    this.#output = output;
    const { factory } = plugin.manifest.capabilities;
    this.instances =
      factory &&
      new Instances(host.fabric, host.clock, claimant, {
        maxInstances: factory.max_instances,
        lifetimeMs: factory.instance_ttl_seconds * 1000,
        graceMs: host.settings.plugins.factory_orphan_grace_secs * 1000,
      });
    const ending = new Promise<Ending>((resolve) => {
      this.#announceEnd = resolve;
    });
    const launching = this.#launch();
    const starting = launching.then((load) => this.#start({ ...load, live_reload_state: inherited.state }));
    starting.catch((error) => this.abort(error instanceof Refusal ? error : messageOf(error)));
    this.loaded = Promise.race([starting, ending]).then(
      () => this.isUp,
      () => false,
    );
    this.ended = ending.then((cause) => launching.catch(() => {}).then(() => this.#clearAway(cause)));
  }

  get pid(): number | undefined {
    return this.#launched?.pid;
  }

  get isUp(): boolean {
    return this.#isLoaded && this.#cause === undefined;
  }

  /** Only while the plugin is being, or has been, spoken to. */
  get link(): PluginLink {
    return this.#link as PluginLink;
  }

  redact(text: string): string {
    return this.#output.redact(text);
  }

  /** Keeps what a person has typed for the plugin out of the log, should the plugin print it. */
  keepSecret(secrets: string[]): void {
    this.#output.maskSecrets({ typed: secrets });
  }

  /** Runs `callback` as soon as the run starts to end. Gives what calls that off. */
  atEnd(callback: Cancel): Cancel {
    this.#atEnd.add(callback);
    return () => this.#atEnd.delete(callback);
  }

  /** Ends the run without asking the plugin. The first cause given stands. */
  abort(cause: Ending): void {
    if (this.#cause !== undefined) return;
    this.#cause = cause;
    this.#link?.close("was ended");
    this.instances?.stop();
    for (const callback of this.#atEnd) callback();
    this.#announceEnd(cause);
  }

  /** A second order to stop does not cut short the unloading that the first began. */
  stop(): Promise<void> {
    this.#stopped ??= this.#unload();
    return this.#stopped;
  }

  async #unload(): Promise<void> {
    if (this.isUp) {
      this.#isLoaded = false;
      await this.link.call("unload", {}, this.host.settings.plugins.stop_timeout_ms).catch((error) => {
        this.host.log.warn({ plugin: this.plugin.name, cause: messageOf(error) }, "the plugin did not unload cleanly");
      });
    }
    this.abort("was stopped");
    await this.ended;
  }

  async #launch(): Promise<ToPluginFields<"load">> {
    const { plugin, host } = this;
    establishTrust(plugin.claim, host.trustPolicy());
    this.config ??= this.#readConfig();
    this.#output.maskSecrets({ config: this.config });
    this.#launched = await launch(plugin, host, this.#output);
    void this.#launched.ended.then((how) => this.abort(how ?? "closed its link"));
    const { state, credentials } = dataFoldersOf(host.settings, plugin.name);
    return {
      config: this.config,
      state_dir: state,
      credentials_dir: credentials,
      client_socket: this.#launched.clientSocket,
      custody_exclusive: plugin.manifest.capabilities.warden?.custody_exclusive,
      deadline_ms: host.settings.plugins.start_timeout_ms,
    };
  }

  #readConfig(): Config {
    const { plugin, host } = this;
    const document = readPluginConfig(host.settings, plugin.name);
    for (const warning of document?.warnings ?? []) host.log.warn({ plugin: plugin.name }, showFault(warning));
    return document?.json ?? {};
  }

  async #start(load: ToPluginFields<"load">): Promise<void> {
    const { manifest, codeVersion: version = manifest.plugin.version } = this.plugin;
    const budgetMs = this.host.settings.plugins.start_timeout_ms;
    const link = await this.#connect(budgetMs);
    const { feature, codec } = await link.call(
      "hello",
      { feature_min: WIRE_VERSION, feature_max: WIRE_VERSION, codecs: ["json"] },
      budgetMs,
    );
    if (feature !== WIRE_VERSION || codec !== "json")
      throw new Error(`chose the feature ${feature} and the codec ${quote(codec)}, which were not offered`);

    const { description } = await link.call("describe", { manifest_version: version }, budgetMs);
    this.description = description;
    checkIdentity({ ...manifest, plugin: { ...manifest.plugin, version } }, description);
    const drift = findDrift(manifest, description);
    if (drift) {
      const admitted = isTolerable(drift, manifest);
      void this.host.fabric.store.emit({
        type: "plugin_manifest_drift",
        claimant_token: this.claimant.token,
        ...drift,
        admitted,
      });
      if (!admitted) throw driftRefusal(drift);
    }

    await link
      .call("load", load, budgetMs)
      .catch((error) => Promise.reject(new Error(`failed to load: ${messageOf(error)}`)));
    this.#isLoaded = true;
    if (this.isUp) this.instances?.startGrace();
  }

  async #connect(budgetMs: number): Promise<PluginLink> {
    const { clock, log, handlers } = this.host;
    const cancel = clock.after(budgetMs, () => this.abort(`did not listen on its socket within ${budgetMs} ms`));
    this.atEnd(cancel);
    if (this.#cause !== undefined) cancel();
    const stream = await (this.#launched as Launched).connect().finally(cancel);
    this.#link = new PluginLink(stream, {
      plugin: this.plugin.name,
      shelf: this.claimant.shelf,
      clock,
      log,
      serve: (op, fields) => {
        // What a plugin says counts only once it is known to be what its manifest describes.
        if (!this.description) this.abort(`sent ${op} before the handshake ended`);
        else return handlers[op](fields as never, this);
      },
      onClose: (cause) => this.abort(cause),
      redact: (text) => this.redact(text),
    });
    if (this.#cause !== undefined) this.#link.close("was ended");
    return this.#link;
  }

  async #clearAway(cause: Ending): Promise<Ending> {
    const launched = this.#launched;
    let killed = false;
    const timer = setTimeout(
      () => {
        killed = true;
        launched?.kill();
      },
      this.#link ? EXIT_WAIT_MS : 0,
    );
    const exit = await launched?.ended;
    clearTimeout(timer);
    launched?.kill();
    const lastWords = this.#output.takeLastWords();
    if (cause instanceof Refusal) return cause;
    const how = cause === "closed its socket" && exit && !killed ? exit : cause;
    return this.redact(how === exit && lastWords ? `${how}: ${lastWords}` : how);
  }
}
