import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import fc from "fast-check";
import { Allowance, FrameReader } from "../../steward/protocol/frame-reader.ts";
import { FrameWriter } from "../../steward/protocol/frame-writer.ts";
import { LIMITS } from "../../steward/protocol/limits.ts";
import { checkSocketPath, memorySocketPair } from "../../steward/protocol/unix-socket.ts";
import { framed, onFrames } from "../support/frames.ts";
import { eventually } from "../support/wait.ts";

const SEEDED = { seed: 20_300_101, numRuns: 200 };
const chunkSizes = fc.array(fc.integer({ min: 1, max: 70 }), { minLength: 1 });
const header = (length) => Buffer.from(length.toString(16).padStart(8, "0"), "hex");

function readInChunks(reader, bytes, sizes) {
  const frames = [];
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const chunk = bytes.subarray(at, at + sizes[turn % sizes.length]);
    reader.push(chunk, (body) => frames.push(body));
    at += chunk.length;
  }
  return frames;
}

test("prefixed frames come out whole under any chunking", () => {
  const bodies = fc.array(fc.uint8Array({ minLength: 1, maxLength: 300, size: "max" }).map((b) => Buffer.from(b)));
  const property = fc.property(bodies, chunkSizes, (sent, sizes) => {
    assert.deepEqual(readInChunks(new FrameReader("prefixed"), Buffer.concat(sent.map(framed)), sizes), sent);
  });
  fc.assert(property, SEEDED);
});

test("lines come out whole under any chunking, and the last needs no newline", () => {
  const line = fc.string({ unit: "grapheme" }).filter((text) => !text.includes("\n"));
  const property = fc.property(fc.array(line, { minLength: 1 }), chunkSizes, (sent, sizes) => {
    const reader = new FrameReader("lines");
    const frames = readInChunks(reader, Buffer.from(sent.join("\n")), sizes);
    assert.deepEqual([...frames, reader.flush()].map(String), sent);
  });
  fc.assert(property, SEEDED);
});

test("a long frame sent byte by byte is whole, and gives back its allowance", () => {
  const allowance = new Allowance();
  const body = Buffer.from(Array.from({ length: 70_000 }, (_, at) => at % 251));
  assert.deepEqual(readInChunks(new FrameReader("prefixed", allowance), framed(body), [1]), [body]);
  assert.equal(allowance.used, 0);
});

test("a bad length is refused from its header, after the frames before it", () => {
  for (const length of [0, LIMITS.frameBytes + 1, 0xffff_ffff]) {
    const frames = [];
    const bytes = Buffer.concat([framed(1), header(length)]);
    assert.throws(() => new FrameReader("prefixed").push(bytes, (body) => frames.push(String(body))), {
      subclass: "invalid_frame_size",
    });
    assert.deepEqual(frames, ["1"]);
  }
});

test("a line that never ends is refused at the limit", () => {
  const reader = new FrameReader("lines");
  reader.push(Buffer.alloc(LIMITS.frameBytes), assert.fail);
  assert.throws(() => reader.push(Buffer.of(0), assert.fail), { subclass: "invalid_frame_size" });
});

test("large unfinished frames share one allowance, and small ones always pass", () => {
  const allowance = new Allowance();
  const large = Buffer.alloc(LIMITS.frameBytes);
  const begin = () => {
    const reader = new FrameReader("lines", allowance);
    reader.push(large, assert.fail);
    return reader;
  };
  const readers = Array.from({ length: LIMITS.partialFrameBytes / LIMITS.frameBytes }, begin);
  assert.deepEqual(readInChunks(new FrameReader("prefixed", allowance), framed(7), [1]).map(String), ["7"]);
  readers.pop().discard();
  begin();
  assert.throws(begin, { subclass: "limit_exceeded" });
});

test("a writer is congested while its peer does not read, and clears when it does", async () => {
  const [near, far] = memorySocketPair();
  const writer = new FrameWriter(near, "prefixed");
  let sent = 0;
  while (!writer.congested) writer.send(JSON.stringify([sent++, "ü".repeat(500)]));
  const cleared = new Promise((resolve) => writer.whenClear(resolve));
  const received = [];
  onFrames(far, ([number]) => received.push(number));
  await cleared;
  await eventually("the frames", () => received.length === sent);
  assert.deepEqual(received, [...Array(sent).keys()]);
  far.destroy();
  await once(near, "close");
});

test("a socket's path is measured in bytes", () => {
  checkSocketPath("a".repeat(107));
  assert.throws(() => checkSocketPath("ü".repeat(54)), /at most 107 bytes/);
});
