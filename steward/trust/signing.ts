import crypto, { type KeyObject } from "node:crypto";
import nacl from "tweetnacl";
import { readPem } from "./keys.ts";

const base64url = (bytes: Uint8Array): string => Buffer.from(bytes).toString("base64url");

export function generateKeyPair(): { privatePem: string; publicPem: string } {
  const { publicKey, secretKey } = nacl.sign.keyPair();
  const jwk = {
    kty: "OKP",
    crv: "Ed25519",
    x: base64url(publicKey),
    d: base64url(secretKey.subarray(0, nacl.sign.seedLength)),
  };
  const privateKey = crypto.createPrivateKey({ key: jwk, format: "jwk" });
  return {
    privatePem: String(privateKey.export({ type: "pkcs8", format: "pem" })),
    publicPem: publicPemOf(privateKey),
  };
}

export function publicPemOf(key: KeyObject): string {
  const publicKey = key.type === "public" ? key : crypto.createPublicKey(key);
  return String(publicKey.export({ type: "spki", format: "pem" }));
}

export type Signer = (message: Buffer) => Uint8Array;

export function readSigner(privatePemFile: string): Signer {
  const seed = Buffer.from(readPem(privatePemFile, "PRIVATE").export({ format: "jwk" }).d ?? "", "base64url");
  const { secretKey } = nacl.sign.keyPair.fromSeed(seed);
  return (message) => nacl.sign.detached(message, secretKey);
}
