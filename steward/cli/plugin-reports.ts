import type { PluginReport } from "../protocol/schemas/shared.ts";
import { paint, printable, type Style } from "./terminal.ts";

const STATE_STYLES: Record<PluginReport["state"], Style> = {
  running: "green",
  starting: "yellow",
  restarting: "yellow",
  parked: "red",
  refused: "red",
  stopped: "dim",
  shadowed: "dim",
};

export function showState({ state, health = "healthy" }: PluginReport): string {
  return health === "healthy" ? paint(STATE_STYLES[state], state) : paint("yellow", `${state}, ${health}`);
}

/** What is wrong with a plugin, a line for each thing. */
export function troublesOf({ refusal, last_error, restarts, health, health_detail, warnings }: PluginReport): string[] {
  return [
    ...(refusal ? [`${refusal.check}: ${refusal.cause}`, `to mend it, ${refusal.remedy}`] : []),
    ...(last_error
      ? [`last error${restarts ? `, after ${restarts} restart${restarts === 1 ? "" : "s"}` : ""}: ${last_error}`]
      : []),
    ...(health !== "healthy" && health_detail ? [`health: ${health_detail}`] : []),
    ...warnings.map((warning) => `warning: ${warning}`),
  ].flatMap((trouble) => printable(trouble).split("\n"));
}
