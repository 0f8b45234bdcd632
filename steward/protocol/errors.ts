export const ERROR_CLASSES = [
  "transient",
  "unavailable",
  "resource_exhausted",
  "contract_violation",
  "not_found",
  "permission_denied",
  "misconfiguration",
  "trust_violation",
  "trust_expired",
  "protocol_violation",
  "internal",
] as const;
export type ErrorClass = (typeof ERROR_CLASSES)[number];

/** The steward's own subclasses, each with its class and meaning. The error reference is generated from this. */
export const SUBCLASSES = {
  invalid_json: ["protocol_violation", "The frame is not JSON, names no known op, or has a missing or mistyped field."],
  invalid_frame_size: ["protocol_violation", "The frame is empty or past the size limit. The connection closes."],
  invalid_answer: ["protocol_violation", "A plugin's answer does not have the form that the wire requires."],
  invalid_base64: ["contract_violation", "A payload is not base64."],
  invalid_page_cursor: ["contract_violation", "The cursor did not come from this list."],
  replay_window_exceeded: ["contract_violation", "Happenings after `since` have left the log. Take a new snapshot."],
  unsupported_request_type: ["contract_violation", "The plugin does not declare this request type."],
  unsupported_verb: ["contract_violation", "The warden does not declare this correction."],
  shelf_not_warden: ["contract_violation", "A custody op went to a shelf that holds no warden."],
  shape_violation: ["contract_violation", "A request, answer or facet breaks the schema in the shelf's shape."],
  custody_lost: ["contract_violation", "The warden stopped while it held this custody. Release it and take another."],
  unknown_subject_type: ["contract_violation", "The catalogue does not declare this subject type."],
  unknown_predicate: ["contract_violation", "The catalogue does not declare this predicate."],
  unknown_addressing: ["contract_violation", "No subject has this addressing."],
  unknown_relation: ["contract_violation", "No such relation is stored."],
  invalid_announcement: ["contract_violation", "The announcement has no addressing, or uses a reserved scheme."],
  relation_type_mismatch: ["contract_violation", "An end of the relation has a type that the predicate excludes."],
  not_claimant: ["contract_violation", "A plugin may retract or update only what it claims."],
  not_a_factory: ["contract_violation", "Only a factory announces instances."],
  duplicate_instance: ["contract_violation", "The factory has announced this instance already."],
  unknown_instance: ["contract_violation", "The factory has no such instance."],
  merge_self_target: ["contract_violation", "Both addressings lead to one subject."],
  merge_cross_type: ["contract_violation", "Only subjects of one type can be merged."],
  invalid_partition: [
    "contract_violation",
    "A partition needs two groups or more, with each of the subject's addressings in one.",
  ],
  split_target_index_out_of_bounds: ["contract_violation", "An assignment names a group that the partition lacks."],
  forced_retract_self: ["contract_violation", "An admin retracts its own claims in the ordinary way."],
  invalid_prompt: ["contract_violation", "The prompt cannot be answered as it stands; the message names the field."],
  invalid_response: ["contract_violation", "The answer does not fit the prompt, which stays open."],
  bad_recurrence: ["contract_violation", "An appointment's time, zone, recurrence or exceptions are not valid."],
  bad_spec: ["contract_violation", "A watch, an action or a migration's predicate is not valid."],
  essential_plugin: ["contract_violation", "The plugin fills a required slot, or is the last on a required shelf."],
  reload_refused: ["contract_violation", 'The plugin is not enabled, or its manifest says `hot_reload = "none"`.'],
  manifest_invalid: [
    "contract_violation",
    "The manifest cannot take the place of the running one; `details.stage` says why.",
  ],
  shelf_in_use: ["contract_violation", "The catalogue has no place for a running plugin."],
  not_an_orphan: ["contract_violation", "The catalogue declares this type."],
  undeclared_target_type: ["contract_violation", "The catalogue does not declare a type that the migration leads to."],
  catalogue_invalid: ["misconfiguration", "The catalogue or an overlay is not valid."],
  not_admissible: ["misconfiguration", "The bundle fails a check that is not one of trust; `details.check` names it."],
  wake_unsupported: ["misconfiguration", "`must_wake_device` needs an RTC alarm that the steward may write."],
  not_trusted: ["trust_violation", "The signature, key or revision fails; `details.check` names the check."],
  merge_source_unknown: ["not_found", "No subject has this addressing."],
  target_plugin_unknown: ["not_found", "The steward has never placed this plugin."],
  unknown_plugin: ["not_found", "No installed bundle has this name."],
  prompt_not_found: ["not_found", "No such prompt is open."],
  reconciliation_pair_not_found: ["not_found", "The catalogue has no such pair."],
  not_found: ["not_found", "No stored subject of this type is an orphan."],
  not_fast_path_eligible: ["not_found", "The verb is not among the warden's `fast_path_verbs`."],
  unknown_rack: ["not_found", "The catalogue has no such rack."],
  unknown_shelf: ["not_found", "The catalogue has no such shelf."],
  unknown_slot: ["not_found", "The shelf has no such slot."],
  unknown_subject: ["not_found", "No subject has this id."],
  unknown_custody: ["not_found", "The warden holds no such custody."],
  alias_chain_unresolved: ["not_found", "The id is retired, and no single subject succeeds it."],
  shelf_not_admitted: ["not_found", "No plugin is placed on the shelf or slot, or none that claims the subject."],
  not_owner: ["permission_denied", "The catalogue keeps this subject type or facet for other shelves."],
  shelf_not_granted: ["permission_denied", "The ACL does not let this caller dispatch to the shelf."],
  admin_capability_not_declared: ["permission_denied", "The manifest lacks `capabilities.admin`."],
  appointments_capability_not_declared: ["permission_denied", "The manifest lacks `capabilities.appointments`."],
  watches_capability_not_declared: ["permission_denied", "The manifest lacks `capabilities.watches`."],
  fast_path_sender_not_declared: ["permission_denied", "The manifest lacks `capabilities.fast_path`."],
  fast_path_budget_exceeded: ["unavailable", "The warden did not answer within its fast-path budget."],
  shelf_unloaded: ["unavailable", "The warden is not running; the fast path does not wait for it."],
  start_failed: [
    "unavailable",
    "The plugin did not load. After a reload, `details.rolled_back` says whether the version before runs.",
  ],
  plugin_down: ["unavailable", "The plugin is placed but not running, or stopped before it answered."],
  store_failed: ["unavailable", "The database could not be written. Nothing was changed."],
  disconnected: ["unavailable", "The other end cannot be reached. Raised by the client and the SDK."],
  budget_exceeded: ["transient", "The plugin did not answer within its budget."],
  disk_full: ["resource_exhausted", "The disk has no room. Nothing was changed."],
  limit_exceeded: ["resource_exhausted", "A limit was reached; `details.limit` names it."],
  quota_exceeded: [
    "resource_exhausted",
    "There are too many appointments, watches or prompts; `details.limit` names the limit.",
  ],
  unexpected: ["internal", "A fault in the steward. The log has the cause."],
} as const satisfies Record<string, readonly [ErrorClass, string]>;

export interface ErrorBody {
  class: ErrorClass;
  message: string;
  details?: ErrorDetails;
}

export type ErrorDetails = { subclass?: string } & Record<string, unknown>;

/** An error as it crosses the wire. Thrown by a plugin's handler, it reaches the client unchanged. */
export class StewardError extends Error {
  override readonly name = "StewardError";
  readonly class: ErrorClass;
  readonly details: ErrorDetails | undefined;

  constructor(errorClass: ErrorClass, message: string, details?: ErrorDetails) {
    super(message);
    this.class = errorClass;
    this.details = details;
  }

  get subclass(): string | undefined {
    return this.details?.subclass;
  }

  /** Whether the same call may succeed later. */
  get retryable(): boolean {
    return this.class === "transient" || this.class === "unavailable" || this.class === "resource_exhausted";
  }

  toJSON(): ErrorBody {
    return { class: this.class, message: this.message, ...(this.details && { details: this.details }) };
  }
}

export function refusal(subclass: keyof typeof SUBCLASSES, message: string, details?: ErrorDetails): StewardError {
  return new StewardError(SUBCLASSES[subclass][0], message, { subclass, ...details });
}

export function notGranted(capability: string, message: string): StewardError {
  return new StewardError("permission_denied", message, { subclass: `${capability}_not_granted` });
}

/** Rebuilds an error that a peer sent, however badly it is formed. */
export function errorFromWire(body: { class?: unknown; message?: unknown; details?: unknown }): StewardError {
  const errorClass = ERROR_CLASSES.find((known) => known === body.class) ?? "internal";
  const hasDetails = typeof body.details === "object" && body.details !== null && !Array.isArray(body.details);
  const message = typeof body.message === "string" ? body.message : "failed without a message";
  return new StewardError(errorClass, message, hasDetails ? (body.details as ErrorDetails) : undefined);
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** The `errno` name of a system error, such as `ENOENT`. */
export const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException | undefined)?.code;
