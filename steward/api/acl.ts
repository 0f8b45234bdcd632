import fs from "node:fs";
import { type Fault, fileError, unlessAbsent } from "../config/faults.ts";
import { readFormat } from "../config/formats.ts";
import type { TomlDocument } from "../config/toml.ts";
import type { AclRule } from "../protocol/formats/policy.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import type { Path } from "../protocol/validation.ts";
import { type Capability, matchesAnyName, matchesName } from "../protocol/vocabulary.ts";
import { gidOf, uidOf } from "./accounts.ts";

/** Who a call comes from: a plugin by its own socket, or a process by its credentials. With neither, no one. */
export interface Identity {
  plugin?: string;
  uid?: number;
  gids?: number[];
  /** The remote user that a bridge acts for. It only ever narrows the bridge's rights. */
  principal?: string;
}

interface Grant {
  uids: number[];
  gids: number[];
  plugins?: string[];
  principals?: string[];
}

export class Acl {
  readonly warnings: Fault[] = [];
  readonly #ownUid: number;
  readonly #document: TomlDocument | undefined;
  readonly #capabilities = new Map<string, Grant>();
  readonly #shelves = new Map<string, Grant>();

  /** Throws for a broken file: going on without it would open every shelf that it closes. */
  constructor(file: string, ownUid = process.geteuid?.() ?? -1) {
    const read = unlessAbsent(() => readFormat("client-acl", file));
    if (!read && unlessAbsent(() => fs.lstatSync(file))) throw fileError(file, "is a link to a file that is missing");
    this.#ownUid = ownUid;
    this.#document = read?.document;
    if (!read) return;
    const { document, value } = read;
    this.warnings.push(...document.warnings);
    for (const [name, rule] of Object.entries(value.capabilities ?? {}))
      this.#capabilities.set(name, this.#resolve(rule, document, ["capabilities", name]));
    for (const [shelf, rule] of Object.entries(value.shelves ?? {})) {
      if (!/^[^.]+\.[^.]+$/.test(shelf))
        throw document.error(
          ["shelves", shelf],
          `${quote(shelf)} is not a shelf; write [shelves."rack.shelf"], with the quotes`,
        );
      this.#shelves.set(shelf, this.#resolve(rule, document, ["shelves", shelf]));
    }
  }

  grants(identity: Identity, capability: Capability): boolean {
    return allows(this.#capabilities.get(capability) ?? { uids: [this.#ownUid], gids: [] }, identity);
  }

  /** `identify` is called only for a shelf that has a rule. */
  mayDispatch(shelf: string, identify: () => Identity): boolean {
    const grant = this.#shelves.get(shelf);
    return !grant || allows(grant, identify());
  }

  /** A rule under a misspelt name leaves the real shelf open. */
  strayShelves(declared: string[]): Fault[] {
    return [...this.#shelves.keys()]
      .filter((shelf) => !declared.includes(shelf))
      .flatMap(
        (shelf) =>
          this.#document?.fault(
            ["shelves", shelf],
            `the catalogue has no shelf ${quote(shelf)}, so this rule guards nothing${didYouMean(shelf, declared)}`,
          ) ?? [],
      );
  }

  #resolve(rule: AclRule, document: TomlDocument, path: Path): Grant {
    const { allow_uids = [], allow_gids = [], allow_users = [], allow_groups = [] } = rule;
    const idsOf = (key: string, names: string[], lookUp: (name: string) => number | undefined) =>
      names.flatMap((name, index) => {
        const id = lookUp(name);
        if (id === undefined)
          this.warnings.push(
            document.fault([...path, key, index], `${key} names ${quote(name)}, which this system does not know`),
          );
        return id ?? [];
      });
    const local =
      rule.allow_local ?? [allow_uids, allow_gids, allow_users, allow_groups].every((list) => list.length === 0);
    return {
      uids: [...(local ? [this.#ownUid] : []), ...allow_uids, ...idsOf("allow_users", allow_users, uidOf)],
      gids: [...allow_gids, ...idsOf("allow_groups", allow_groups, gidOf)],
      plugins: rule.allow_plugins,
      principals: rule.allow_principals,
    };
  }
}

function allows(grant: Grant, { plugin, uid, gids = [], principal }: Identity): boolean {
  // Unlike a plugin's name, `ada` must not stand for `ada.smith`.
  const names = (pattern: string, name: string) =>
    pattern === name || (pattern.includes("*") && matchesName(pattern, name));
  if (principal !== undefined && !grant.principals?.some((pattern) => names(pattern, principal))) return false;
  if (plugin !== undefined) return matchesAnyName(grant.plugins, plugin);
  return (uid !== undefined && grant.uids.includes(uid)) || gids.some((gid) => grant.gids.includes(gid));
}
