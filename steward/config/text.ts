import { isUtf8 } from "node:buffer";
import { type Fault, fileError } from "./faults.ts";
import { readSmallFile } from "./files.ts";

export interface DecodedText {
  /** With no byte-order mark, and with every line ending in LF. */
  text: string;
  warnings: Fault[];
}

/** Bytes 0x80 to 0x9F. Node's own decoder reads them as controls in some releases. */
const WINDOWS_1252 = "€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008dŽ\u008f\u0090‘’“”•–—˜™š›œ\u009džŸ";
/** Western text has no run of three accented letters; Cyrillic, Greek and CJK text is made of such runs. */
const NOT_WESTERN = /[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]/;
const UTF8_SEQUENCE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xf4][\x80-\xbf]{2}/;
const STRINGS_AND_COMMENT = /("(?:[^"\\]+|\\.)*"?|'[^']*'?)|#.*/gs;

export const readText = (file: string): DecodedText => decodeText(readSmallFile(file), file);

/** The one place where the bytes of a file that a person saved become text. */
export function decodeText(bytes: Buffer, file: string): DecodedText {
  const warnings: Fault[] = [];
  const decoded = decodeWide(bytes, file) ?? (isUtf8(bytes) ? bytes.toString() : decodeLegacy(bytes, file, warnings));
  // Ctrl-Z is how DOS editors end a file.
  const text = decoded.endsWith("\x1a") ? decoded.slice(0, -1) : decoded;
  return {
    text: text.replace(/^\ufeff+/, "").replace(/\r\r?\n?/g, (ends) => (ends === "\r\r" ? "\n\n" : "\n")),
    warnings,
  };
}

function decodeWide(bytes: Buffer, file: string): string | undefined {
  const [first, second, third, fourth] = bytes;
  const littleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const bigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0 && second !== undefined);
  if ((first === 0 && second === 0) || (littleEndian && third === 0 && fourth === 0)) {
    throw fileError(file, "is UTF-32 or not text; save it as UTF-8");
  }
  if (!littleEndian && !bigEndian) return undefined;
  if (bytes.length % 2 === 1) throw fileError(file, "is UTF-16 but ends in the middle of a character");
  return (bigEndian ? Buffer.from(bytes).swap16() : bytes).toString("utf16le");
}

function decodeLegacy(bytes: Buffer, file: string, warnings: Fault[]): string {
  const lines = bytes.toString("latin1").split("\n");
  const decodeLine = (line: string, index: number): string => {
    const raw = Buffer.from(line, "latin1");
    if (isUtf8(raw)) return raw.toString();
    const meaningful = line.replace(STRINGS_AND_COMMENT, "$1");
    const isOnlyInComment = isUtf8(Buffer.from(meaningful, "latin1"));
    if (isOnlyInComment && UTF8_SEQUENCE.test(meaningful)) return raw.toString();
    if (NOT_WESTERN.test(meaningful) || UTF8_SEQUENCE.test(meaningful)) {
      throw fileError(file, "is not UTF-8, and its code page cannot be told; save it as UTF-8", index + 1);
    }
    if (warnings.length === 0 && !isOnlyInComment) {
      warnings.push({ file, line: index + 1, message: "is not UTF-8 and was read as Windows-1252; save it as UTF-8" });
    }
    return line.replace(/[\x80-\x9f]/g, (character) => WINDOWS_1252.charAt(character.charCodeAt(0) - 0x80));
  };
  return lines.map(decodeLine).join("\n");
}
