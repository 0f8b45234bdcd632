import { fromWireTime } from "../../protocol/clock.ts";
import { isObject, type JsonObject } from "../../protocol/json.ts";

/** evo stores plugins' names and its own times, and turns them into tokens and milliseconds as it sends them. */
const TOKEN_FIELDS = new Map([
  ["plugin", "claimant_token"],
  ["admin_plugin", "admin_token"],
  ["target_plugin", "target_token"],
  ["retracting_plugin", "retracting_claimant_token"],
  ["demoted_claimant", "demoted_claimant_token"],
]);
const TIME_FIELDS = ["at", "suppressed_at"];
/** The members that are evo's own records. All others are as a plugin gave them. */
const RECORDS = ["reason", "surviving_suppression_record"];

/** A happening from evo's log, as a client gets it. */
export function convertHappening(stored: JsonObject, tokenOf: (plugin: string) => string): JsonObject {
  const convert = ([field, value]: [string, unknown]): [string, unknown] => {
    const tokenField = TOKEN_FIELDS.get(field);
    if (tokenField && typeof value === "string") return [tokenField, tokenOf(value)];
    if (!isObject(value)) return [field, value];
    if (TIME_FIELDS.includes(field))
      return [
        `${field}_ms`,
        fromWireTime({
          secs_since_epoch: Number(value.secs_since_epoch),
          nanos_since_epoch: Number(value.nanos_since_epoch),
        }),
      ];
    return [field, RECORDS.includes(field) ? convertHappening(value, tokenOf) : value];
  };
  // evo stores the fields of the other kind of claim as nulls, and does not send them.
  const isSent = ([, value]: [string, unknown]): boolean => value !== null || stored.type !== "claim_reassigned";
  return Object.fromEntries(Object.entries(stored).filter(isSent).map(convert));
}
