import { type TOptional, Type } from "@sinclair/typebox";
import {
  choice,
  count,
  dictionary,
  flag,
  type Infer,
  list,
  longList,
  matching,
  name,
  object,
  optional,
  text,
} from "../schemas/kit.ts";
import { CAPABILITIES, type Capability, KEY_ROLES } from "../vocabulary.ts";
import { namePatterns, sha256, trustClass } from "./common.ts";

const keyId = (description: string) =>
  matching("^[a-z0-9_]{1,64}$", "be up to 64 lower-case letters, digits and underscores", description);

export const KeyMetaFile = object({
  key: optional(
    Type.Partial(
      object({
        key_id: keyId("What `signed_by` and `supersedes` call it. Default: 16 bytes of the key's BLAKE3, in hex."),
        algorithm: choice(["ed25519"]),
        fingerprint: sha256("Of the 32 raw key bytes. Must match."),
        purpose: text(),
        issued_by: text(),
        not_before: name("RFC 3339."),
        not_after: name("RFC 3339."),
        supersedes: name("The key that this one replaces. Their windows must overlap by 30 days."),
        signed_by: name("The parent key, which must be present, valid and not revoked."),
        role: choice(KEY_ROLES, "Default `vendor`."),
      }),
    ),
  ),
  authorisation: object({
    name_prefixes: namePatterns("The plugins that it may sign."),
    max_trust_class: trustClass("The strongest class that it may give."),
    catalogues: optional(flag("It may sign the catalogue. Default false.")),
  }),
});
export type KeyMetaFile = Infer<typeof KeyMetaFile>;

export const RevocationsFile = object({
  revoke: optional(
    longList(
      object({
        digest: optional(sha256("One bundle. Give this or `key_fingerprint`.")),
        key_fingerprint: optional(sha256("A key, and every key below it.")),
        reason: optional(text()),
      }),
    ),
  ),
});

const AclRule = Type.Partial(
  object({
    allow_local: flag("The steward's own uid. Default true while no user or group is listed."),
    allow_uids: list(count()),
    allow_gids: list(count(), "Primary or supplementary."),
    allow_users: list(name()),
    allow_groups: list(name()),
    allow_plugins: namePatterns("Plugins, through their own client sockets."),
    allow_principals: namePatterns("Remote users that a bridge may act for: exact names, or patterns with `*`."),
  }),
);
export type AclRule = Infer<typeof AclRule>;

const byCapability = Object.fromEntries(CAPABILITIES.map((capability) => [capability, optional(AclRule)]));

export const ClientAclFile = object({
  capabilities: optional(object(byCapability as Record<Capability, TOptional<typeof AclRule>>)),
  shelves: optional(dictionary(AclRule, 'By `"rack.shelf"`, who may dispatch there. A shelf with no table is open.')),
});
