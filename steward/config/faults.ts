import { codeOf, messageOf } from "../protocol/errors.ts";

/** Something wrong in a file that a person wrote. */
export interface Fault {
  file: string;
  line?: number;
  message: string;
}

export const showFault = ({ file, line, message }: Fault): string => `${file}${line ? `:${line}` : ""}: ${message}`;

const MOST_SHOWN = 20;

export class FileError extends Error {
  override readonly name = "FileError";
  readonly faults: Fault[];
  /** The system's error name, when the file could not be read at all. */
  readonly code: string | undefined;

  constructor(faults: Fault[], code?: string) {
    const more = faults.length > MOST_SHOWN ? [`and ${faults.length - MOST_SHOWN} more`] : [];
    super([...faults.slice(0, MOST_SHOWN).map(showFault), ...more].join("\n"));
    this.faults = faults.slice(0, MOST_SHOWN);
    this.code = code;
  }
}

export const fileError = (file: string, message: string, line?: number): FileError =>
  new FileError([{ file, line, message }]);

const CAUSES: Record<string, string> = {
  ENOENT: "no such file",
  EACCES: "permission denied",
  ENOTDIR: "a part of the path is not a folder",
  ELOOP: "its links form a loop",
};

export function unreadable(file: string, error: unknown): FileError {
  if (error instanceof FileError) return error;
  const code = codeOf(error) ?? "EIO";
  return new FileError([{ file, message: CAUSES[code] ?? messageOf(error) }], code);
}

export function throwIfAny(faults: Fault[]): void {
  if (faults.length > 0) throw new FileError(faults);
}

/** Gives undefined when, and only when, the file that `read` wants does not exist. */
export function unlessAbsent<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    throw error;
  }
}
