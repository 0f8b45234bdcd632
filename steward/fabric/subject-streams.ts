import crypto from "node:crypto";
import type { Cancel, Clock } from "../protocol/clock.ts";
import { LIMITS, pastLimit } from "../protocol/limits.ts";
import type { Projection, Scope } from "../protocol/schemas/shared.ts";
import { timelessJson } from "../protocol/timeless.ts";
import type { RowChange } from "../store/transaction.ts";
import { followAliases } from "./aliases.ts";
import type { Fabric } from "./fabric.ts";
import type { Outlet } from "./outlet.ts";
import { project } from "./projection.ts";
import type { ConflictRow, FacetRow, RelationRow } from "./tables.ts";

interface Follower {
  id: string;
  scope: Scope | null | undefined;
  followsAliases: boolean;
  outlet: Outlet;
  /** The subjects that its last projection was made from. */
  sources: Set<string>;
  lastDigest?: string;
  due: boolean;
}

const TOO_LARGE = "too large";
/** What a frame holds beside its projection, and each composed subject's time. */
const ENVELOPE_BYTES = 256;
const TIME_BYTES = 16;

function digestOf(projection: Projection | null, subjects: number): string {
  try {
    const json = timelessJson(projection);
    const bytes = Buffer.byteLength(json) + ENVELOPE_BYTES + subjects * TIME_BYTES;
    return bytes > LIMITS.frameBytes ? TOO_LARGE : crypto.hash("sha256", json);
  } catch (error) {
    // Longer than any string. No caller is here to catch it, so it would stop the daemon.
    if (error instanceof RangeError) return TOO_LARGE;
    throw error;
  }
}

/** Sends projections again when they change. A reader that is behind gets only the latest. */
export class SubjectStreams {
  readonly #fabric: Fabric;
  readonly #clock: Clock;
  readonly #followers = new Set<Follower>();
  readonly #bySource = new Map<string, Set<Follower>>();

  constructor(fabric: Fabric, clock: Clock) {
    this.#fabric = fabric;
    this.#clock = clock;
    fabric.store.onCommit((_, changes) => {
      if (this.#followers.size === 0) return;
      for (const id of new Set(changes.flatMap((change) => this.#subjectsOf(change)))) {
        for (const follower of this.#bySource.get(id) ?? []) this.#schedule(follower);
      }
    });
  }

  follow(id: string, scope: Scope | null | undefined, followsAliases: boolean, outlet: Outlet): Cancel {
    const follower: Follower = { id, scope, followsAliases, outlet, sources: new Set(), due: false };
    this.#followers.add(follower);
    this.#send(follower, 0);
    return () => {
      this.#followers.delete(follower);
      this.#setSources(follower, new Set());
    };
  }

  /** For what changes projections but no row: a plugin going up or down, or another catalogue. */
  refreshAll(): void {
    for (const follower of this.#followers) this.#schedule(follower);
  }

  #subjectsOf({ table, key, before, after }: RowChange): string[] {
    const { subjects, facets, relations, conflicts } = this.#fabric.tables;
    const row = after ?? before;
    if (table === subjects) return [key];
    if (table === facets) return [(row as FacetRow).subject];
    if (table === relations) return [(row as RelationRow).source, (row as RelationRow).target];
    return table === conflicts ? (row as ConflictRow).subjects : [];
  }

  #schedule(follower: Follower): void {
    if (follower.due) return;
    follower.due = true;
    follower.outlet.whenClear(() => {
      follower.due = false;
      if (!this.#followers.has(follower)) return;
      // Others on the same connection may have filled it since it was clear.
      if (follower.outlet.congested) this.#schedule(follower);
      else this.#send(follower, this.#fabric.store.happenings.currentSeq);
    });
  }

  #send(follower: Follower, seq: number): void {
    const { committed } = this.#fabric;
    const subject = follower.followsAliases
      ? followAliases(committed, follower.id).terminal
      : committed.subjects.get(follower.id);
    follower.id = subject?.id ?? follower.id;
    const sources = new Set<string>();
    const projection = subject ? project(this.#fabric, subject, follower.scope, this.#clock.now(), sources) : null;
    this.#setSources(follower, sources);
    const digest = digestOf(projection, sources.size);
    if (digest === follower.lastDigest) return;
    follower.lastDigest = digest;
    follower.outlet.send(
      digest === TOO_LARGE
        ? { error: pastLimit("frameBytes", "the projection is too large; ask for less") }
        : { seq, canonical_id: follower.id, projection },
    );
  }

  #setSources(follower: Follower, sources: Set<string>): void {
    for (const id of follower.sources) {
      const followers = this.#bySource.get(id);
      if (!sources.has(id) && followers?.delete(follower) && followers.size === 0) this.#bySource.delete(id);
    }
    for (const id of sources) this.#bySource.set(id, (this.#bySource.get(id) ?? new Set()).add(follower));
    follower.sources = sources;
  }
}
