import { refusal } from "./errors.ts";
import { parseJson } from "./json.ts";

const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

/** Node's decoder skips what it cannot read, so the form is checked here. */
export function checkBase64(text: string, field: string): string {
  if (text.length % 4 === 0 && BASE64.test(text)) return text;
  throw refusal("invalid_base64", `${field} is not padded, standard base64`);
}

export function jsonToBase64(value: unknown): string {
  return value === undefined ? "" : Buffer.from(JSON.stringify(value)).toString("base64");
}

/** An empty payload is null. Throws `invalid_json` for bytes that are not JSON. */
export function base64ToJson(base64: string): unknown {
  return base64 === "" ? null : parseJson(Buffer.from(base64, "base64"));
}

/** A payload as JSON where it is JSON, and as base64 where it is not. */
export function readablePayload(base64: string): { payload: unknown } | { payload_b64: string } {
  try {
    return { payload: base64ToJson(base64) };
  } catch {
    return { payload_b64: base64 };
  }
}

export function encodePayload(value: unknown): Buffer {
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  return Buffer.from(JSON.stringify(value) ?? "");
}

export function decodePayload(bytes: Buffer): unknown {
  try {
    return bytes.length === 0 ? null : parseJson(bytes);
  } catch {
    return bytes;
  }
}
