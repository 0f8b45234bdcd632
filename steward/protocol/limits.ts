import { refusal, type StewardError } from "./errors.ts";

const KiB = 1024;
const MiB = 1024 * KiB;

/** Every fixed bound. `docs/limits.md` says what happens past each, and a test holds the two together. */
export const LIMITS = {
  frameBytes: 64 * MiB,
  frameDepth: 128,
  frameValues: 1_000_000,
  partialFrameBytes: 192 * MiB,
  connections: 2048,
  connectionsPerUser: 1024,
  callsPerConnection: 256,
  subscriptionsPerConnection: 256,
  unsentBytes: 256 * KiB,
  callsPerPlugin: 1024,
  callsFromPlugin: 4096,
  unsentPluginBytes: 128 * MiB,
  pluginLogLinesPerSecond: 20,
  pluginLogLineLength: 2000,
  nameLength: 256,
  textLength: 4096,
  listLength: 1000,
  addressingsPerSubject: 256,
  facetsPerSubject: 256,
  subjects: 1_000_000,
  relations: 2_000_000,
  custodiesPerWarden: 1024,
  tombstones: 100_000,
  recordBytes: 1 * MiB,
  happeningBytes: 4 * MiB,
  uncommittedBytes: 32 * MiB,
  coalescedBytes: 8 * MiB,
  pageSize: 1000,
  walkDepth: 32,
  walkVisits: 100_000,
  coalesceWindowMs: 5000,
  aliasHops: 16,
  identityClaimsPerSubject: 256,
  promptsPerPlugin: 64,
  promptDepth: 4,
  entriesPerCreator: 10_000,
  entries: 100_000,
  endedEntries: 1000,
  shortestIntervalMs: 10,
  conditionDepth: 8,
  conditionTerms: 256,
  watchEvaluationsPerSecond: 1000,
  watchFiresPerSecond: 20,
  watchFiresInABurst: 1000,
  watchChain: 8,
  watchRelays: 64,
  patternSize: 1000,
  patternInput: 4096,
  patternStepsPerSecond: 2_000_000,
  fastFrameBytes: 64 * KiB,
  fileBytes: 4 * MiB,
  /** The parser spends about a kilobyte on each, so a full file of `1,1,1,` would take gigabytes. */
  fileValues: 262_144,
  fileDepth: 32,
  keyChainLength: 8,
  bundleFiles: 10_000,
  bundleBytes: 1024 * MiB,
  socketPathBytes: 107,
} as const;

export function pastLimit(limit: keyof typeof LIMITS, what: string): StewardError {
  return refusal("limit_exceeded", `${what}; the limit is ${LIMITS[limit]}`, { limit });
}

/** A code unit is at most three bytes, so most texts need no counting. */
export const exceeds = (text: string, bytes: number): boolean =>
  text.length * 3 > bytes && Buffer.byteLength(text) > bytes;
