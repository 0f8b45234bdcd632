import { type Context, StewardError } from "steward/sdk";

export interface Job {
  name: string;
  description: string;
  program: string;
  args: string[];
  cwd: string;
  timeoutMs: number;
}

const DEFAULT_TIMEOUT_SECS = 3600;
export const LONGEST_TIMEOUT_SECS = 7 * 86_400;

const isTable = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** The jobs that the operator has configured. A client can run these, and nothing else. */
export function readJobs({ config, name: plugin, stateDir }: Context): Map<string, Job> {
  const wrong = (message: string) => new StewardError("misconfiguration", `${plugin}.toml: ${message}`);
  const { jobs = {}, ...others } = config;
  if (!isTable(jobs) || Object.keys(others).length > 0) throw wrong("write each job as a table, [jobs.NAME]");
  const read = (name: string, table: unknown): Job => {
    const {
      command,
      description = "",
      cwd = stateDir,
      timeout_secs = DEFAULT_TIMEOUT_SECS,
      ...unknown
    } = isTable(table) ? table : {};
    const [stray] = Object.keys(unknown);
    if (stray)
      throw wrong(`unknown key "${stray}" in jobs.${name}; the keys are command, description, cwd and timeout_secs`);
    const [program, ...args] =
      Array.isArray(command) && command.every((word) => typeof word === "string") ? command : [];
    if (!program) throw wrong(`jobs.${name}.command must be a list of words, such as ["df", "-h"]`);
    if (typeof description !== "string" || typeof cwd !== "string")
      throw wrong(`in jobs.${name}, description and cwd must be text`);
    if (typeof timeout_secs !== "number" || timeout_secs <= 0 || timeout_secs > LONGEST_TIMEOUT_SECS) {
      throw wrong(`jobs.${name}.timeout_secs must be above 0 and at most ${LONGEST_TIMEOUT_SECS}`);
    }
    return { name, description, program, args, cwd, timeoutMs: timeout_secs * 1000 };
  };
  return new Map(Object.entries(jobs).map(([name, table]) => [name, read(name, table)]));
}
