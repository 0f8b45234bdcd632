/** The checks that admission makes, each with words that name no plugin and no path, for any client to read. */
export const CHECKS = {
  manifest: "its manifest cannot be read, or is not valid",
  files: "its files are not the ones that its manifest lists",
  unsigned: "it is not signed",
  signature: "no trusted key verifies its signature",
  revoked: "it or its key is revoked",
  key_window: "its key is outside its validity window",
  key_chain: "its key's chain is broken",
  key_scope: "its key may not sign it",
  trust_class: "its trust class is too weak",
  prerequisites: "this steward does not meet its prerequisites",
  transport: "it cannot run in process",
  shelf: "its shelf is not in the catalogue",
  shape: "it does not fit the shelf's shape",
  slot: "no slot is left for it",
  config: "its configuration is not valid",
  drift: "it describes itself otherwise than its manifest does",
  revision: "its revision is older than one admitted before",
} as const;

export type Check = keyof typeof CHECKS;

/** Why something was not admitted: which check failed, and what would mend it. */
export class Refusal extends Error {
  override readonly name = "Refusal";
  readonly check: Check;
  override readonly cause: string;
  readonly remedy: string;

  constructor(check: Check, cause: string, remedy: string) {
    super(`${cause} (check: ${check}). To mend it, ${remedy}.`);
    this.check = check;
    this.cause = cause;
    this.remedy = remedy;
  }

  toJSON(): { check: Check; cause: string; remedy: string } {
    return { check: this.check, cause: this.cause, remedy: this.remedy };
  }
}
