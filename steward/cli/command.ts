import type { Command } from "commander";
import { FileError } from "../config/faults.ts";
import type { SettingsFlags } from "../config/settings.ts";
import { codeOf, messageOf, StewardError } from "../protocol/errors.ts";
import { Refusal } from "../trust/refusal.ts";
import { paint, printable } from "./terminal.ts";

/** The options that every command takes. */
export interface Globals extends SettingsFlags {
  json?: boolean;
}

/** As `evo-plugin-tool`'s. */
export const EXIT = { invalid: 1, trust: 2, fileSystem: 3, network: 4 } as const;

export function examples(command: Command, lines: string[]): Command {
  return command.addHelpText("after", `\nExamples:\n${lines.map((line) => `  ${line}`).join("\n")}`);
}

/** Sets what a command does. `run` gets its options, the global ones among them, and then its arguments. */
export function action<Options = object, Arguments extends unknown[] = string[]>(
  command: Command,
  exampleLines: string[],
  run: (options: Globals & Options, ...args: Arguments) => unknown,
): void {
  examples(command, exampleLines).action(async () => {
    await run(command.optsWithGlobals() as Globals & Options, ...(command.processedArgs as Arguments));
  });
}

export function report({ json }: Globals, value: unknown, forPeople: () => string | string[]): void {
  console.log(json ? JSON.stringify(value) : [forPeople()].flat().join("\n"));
}

export function warn({ json }: Globals, warnings: string[]): void {
  if (!json)
    for (const warning of warnings)
      console.error(`${paint("yellow", "warning:", process.stderr)} ${printable(warning)}`);
}

/** Makes an option repeatable, and lets each use hold several values with commas between. */
export const listOption = (value: string, earlier: string[] = []): string[] => [
  ...earlier,
  ...value
    .split(",")
    .map((each) => each.trim())
    .filter(Boolean),
];

export function wholeNumber(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new Error(`${JSON.stringify(text)} is not a whole number`);
}

export function fail(error: unknown, json: boolean): void {
  const [code, details] = classify(error);
  process.exitCode = code;
  const kind = error instanceof StewardError ? ` (${[error.class, error.subclass].filter(Boolean).join("/")})` : "";
  if (json) console.log(JSON.stringify({ ok: false, error: { message: messageOf(error), ...details } }));
  console.error(
    `${paint("red", "error:", process.stderr)} ${printable(messageOf(error) + kind).replaceAll("\n", "\n       ")}`,
  );
}

function classify(error: unknown): [number, object] {
  if (error instanceof Refusal) return [error.check === "transport" ? EXIT.invalid : EXIT.trust, error.toJSON()];
  if (error instanceof StewardError && error.class === "trust_violation") return [EXIT.trust, error.toJSON()];
  if (error instanceof StewardError)
    return [error.subclass === "disconnected" ? EXIT.network : EXIT.invalid, error.toJSON()];
  return [
    /^E[A-Z]+$/.test(codeOf(error) ?? "") ? EXIT.fileSystem : EXIT.invalid,
    error instanceof FileError ? { faults: error.faults } : {},
  ];
}
