import { refusal } from "../protocol/errors.ts";
import { quote } from "../protocol/suggest.ts";
import { Refusal } from "../trust/refusal.ts";
import type { Admitted } from "./admission.ts";
import type { Host } from "./host.ts";
import { findIn, type Lifecycle, setbackOnWire } from "./lifecycle.ts";
import type { Roster } from "./roster.ts";
import type { CarriedState, Run } from "./run.ts";
import type { Setback, Supervisor } from "./supervisor.ts";

const MIB = 1024 * 1024;
const DEFAULT_BLOB_BYTES = 16 * MIB;
/** The most that fits in a frame as base64, with room for the configuration. */
const LARGEST_BLOB_BYTES = 47 * MIB;

/** Switches a plugin to its bundle as it is installed now. One that fails a check leaves the running one untouched. */
export async function reloadPlugin(name: string, host: Host, roster: Roster, lifecycle: Lifecycle): Promise<void> {
  const supervisor = roster.get(name);
  if (!supervisor)
    throw refusal("reload_refused", `no plugin ${quote(name)} is placed; enable_plugin starts one that is installed`);
  const policy = supervisor.current ? supervisor.plugin.manifest.lifecycle.hot_reload : "restart";
  if (policy === "none")
    throw refusal("reload_refused", 'the manifest says hot_reload = "none"; disable the plugin, and enable it again');

  const plan = await lifecycle.plan({ afresh: name });
  const { admitted, slot, refusal: refused } = findIn(plan, name);
  if (refused) throw refused;
  if (!admitted || admitted.shelf.address !== supervisor.claimant.shelf || slot?.name !== supervisor.claimant.slot) {
    throw refusal(
      "reload_refused",
      "the installed bundle would not take the same slot; disable the plugin, and enable it again",
    );
  }
  const setback = await (policy === "live" ? replaceLive(supervisor, admitted, host) : supervisor.replace(admitted));
  await roster.apply(setback ? await lifecycle.plan() : plan);
  if (setback) throw setbackOnWire(setback);
}

async function replaceLive(
  supervisor: Supervisor,
  next: Admitted,
  { fabric: { store }, settings }: Host,
): Promise<Setback | undefined> {
  const { manifest } = supervisor.plugin;
  const versions = {
    claimant_token: supervisor.claimant.token,
    from_version: manifest.plugin.version,
    to_version: next.manifest.plugin.version,
  };
  const limit = Math.min(manifest.lifecycle.live_blob_max ?? DEFAULT_BLOB_BYTES, LARGEST_BLOB_BYTES);
  let state_blob_bytes = 0;

  const carry = async (run: Run): Promise<CarriedState> => {
    const { state } = await run.link
      .call("prepare_for_live_reload", {}, settings.plugins.start_timeout_ms)
      .catch((error: Error) => {
        throw new Error(`did not hand over its state: ${error.message}`);
      });
    state_blob_bytes = state ? Buffer.byteLength(state.payload, "base64") : 0;
    if (state_blob_bytes > limit)
      throw new Error(`has ${state_blob_bytes} bytes of state, and live_blob_max allows ${limit}`);
    return state;
  };

  await store.emit({ type: "plugin_live_reload_started", ...versions });
  const setback = await supervisor.replace(next, { carry });
  if (!setback) await store.emit({ type: "plugin_live_reload_completed", ...versions, state_blob_bytes });
  else {
    const { stage, cause, rolledBack } = setback;
    // The plugin's own words go to the caller alone, since every client reads happenings.
    const reason =
      state_blob_bytes > limit
        ? `the state of ${state_blob_bytes} bytes is past the limit of ${limit}`
        : cause instanceof Refusal
          ? cause.check
          : `the plugin failed to ${stage}`;
    await store.emit({ type: "plugin_live_reload_failed", ...versions, stage, reason, rolled_back: rolledBack });
  }
  return setback;
}
