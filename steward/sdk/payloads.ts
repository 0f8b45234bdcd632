import { parseJson } from "../protocol/json.ts";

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
