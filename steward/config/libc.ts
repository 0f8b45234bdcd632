import { createRequire } from "node:module";
import type * as Koffi from "koffi";

type NativeFunction = (...args: unknown[]) => number;

const functions = new Map<string, NativeFunction>();

/** Loaded on first use: a daemon that no one asks for a capability saves its 3 MB. */
export const koffi = (): typeof Koffi => createRequire(import.meta.url)("koffi");

/** A function of the C library that Node itself runs on, be it glibc or musl. Throws where koffi has no binary. */
export function libc(prototype: string): NativeFunction {
  const known = functions.get(prototype) ?? (koffi().load(null).func(prototype) as NativeFunction);
  functions.set(prototype, known);
  return known;
}
