type Write = (fields: object, message: string) => void;

/** The part of a logger that the steward's modules use. */
export interface Log {
  error: Write;
  warn: Write;
  info: Write;
  debug: Write;
  /** Who did which privileged thing. Written at every log level. */
  audit: Write;
}
