/** A frame of evo's around a body that is not text. */
export function prefixed(body: Uint8Array): Buffer {
  const frame = Buffer.allocUnsafe(4 + body.length);
  frame.set(body, frame.writeUInt32BE(body.length));
  return frame;
}
