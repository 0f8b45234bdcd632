import { refusal } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";

const DEFAULT_PAGE_SIZE = 100;

/** A cursor is the list's name and the last key sent, so a page follows on rightly whatever changed in between. */
export function readPage(
  list: string,
  { cursor, page_size }: { cursor?: string | null; page_size?: number | null },
  keysAfter: (after: string | undefined, count: number) => string[],
): { keys: string[]; next_cursor: string | null } {
  const size = Math.min(Math.max(page_size ?? DEFAULT_PAGE_SIZE, 1), LIMITS.pageSize);
  const keys = keysAfter(cursor == null ? undefined : decode(list, cursor), size + 1);
  if (keys.length <= size) return { keys, next_cursor: null };
  keys.pop();
  return { keys, next_cursor: Buffer.from(JSON.stringify([list, keys.at(-1)])).toString("base64url") };
}

function decode(list: string, cursor: string): string {
  const text = Buffer.from(cursor, "base64url").toString();
  const opening = `["${list}","`;
  try {
    if (text.startsWith(opening)) return JSON.parse(text.slice(opening.length - 1, -1)) as string;
  } catch {}
  throw refusal("invalid_page_cursor", `the cursor is not one of the list of ${list}`);
}
