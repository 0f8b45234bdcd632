import type { Command } from "commander";
import type { Client } from "../client/client.ts";
import { StewardError } from "../protocol/errors.ts";
import type { OpResult } from "../protocol/schemas/ops.ts";
import { action, type Globals, report } from "./command.ts";
import { withClient } from "./connect.ts";
import { type Ask, askYesOrNo, fillIn } from "./prompt-form.ts";
import { Questions } from "./questions.ts";
import { paint, printable, table } from "./terminal.ts";

type OpenPrompt = OpResult<"list_user_interactions">["prompts"][number];

interface Options {
  list?: boolean;
  follow?: boolean;
  decline?: string;
}

const RESPONDER = "user_interaction_responder";

export function define(command: Command): void {
  command
    .option("--list", "show the open prompts, and answer none")
    .option("--follow", "keep waiting for more")
    .option("--decline <id>", "cancel the open prompts with this id");
  action<Options>(command, ["steward prompt", "steward prompt --follow", "steward prompt --list --json"], (options) =>
    withClient(options, [RESPONDER], async (client) => {
      if (!client.granted.includes(RESPONDER))
        throw new Error(`another client is answering prompts, or client_acl.toml does not grant ${RESPONDER}`);
      if (options.decline !== undefined) await decline(options, client, options.decline);
      else if (options.list || options.json) await list(options, client);
      else await answerAll(client, options.follow ?? false);
    }),
  );
}

const openPrompts = async (client: Client): Promise<OpenPrompt[]> =>
  (await client.call("list_user_interactions")).prompts;

async function list(options: Globals, client: Client): Promise<void> {
  const prompts = await openPrompts(client);
  const rows = prompts.map(({ plugin, prompt }) => [plugin, prompt.prompt_id, prompt.prompt_type.kind].map(printable));
  report(options, prompts, () => (rows.length > 0 ? table(rows) : "No prompt is open."));
}

async function decline(options: Globals, client: Client, prompt_id: string): Promise<void> {
  const plugins = (await openPrompts(client)).flatMap(({ plugin, prompt }) =>
    prompt.prompt_id === prompt_id ? plugin : [],
  );
  if (plugins.length === 0) throw new Error(`no prompt ${JSON.stringify(prompt_id)} is open`);
  for (const plugin of plugins) await client.call("cancel_user_interaction", { plugin, prompt_id });
  report(options, { prompt_id, plugins }, () => `Declined ${printable(prompt_id)}.`);
}

async function answerAll(client: Client, follows: boolean): Promise<void> {
  const changes = await client.happenings({ filter: { variants: ["prompt_opened", "prompt_closed"] } });
  const questions = new Questions();
  let onChange = (): void => {};
  let timedOut: string | undefined;
  const listen = async (): Promise<void> => {
    for await (const { happening } of changes) {
      if (happening?.type === "prompt_closed" && happening.outcome === "timed_out") timedOut = happening.prompt_id;
      onChange();
    }
  };
  // A stream that fails shows in the next call.
  listen().catch(() => onChange());
  try {
    for (let asked = 0, askedWhenIdle = -1; ; ) {
      const changed = new Promise<void>((resolve) => (onChange = resolve));
      timedOut = undefined;
      const [open] = await openPrompts(client);
      if (open) {
        const gone = new AbortController();
        const isSame = ({ plugin, prompt, deadline_ms }: OpenPrompt) =>
          plugin === open.plugin && prompt.prompt_id === open.prompt.prompt_id && deadline_ms === open.deadline_ms;
        onChange = () =>
          void openPrompts(client).then(
            (prompts) => prompts.some(isSame) || gone.abort(),
            () => gone.abort(),
          );
        // It may have closed while the list was on its way.
        void changed.then(onChange);
        questions.dropTypedAhead();
        const ask: Ask = (question, hidden) => questions.ask(printable(question), gone.signal, hidden);
        asked++;
        if (await answer(client, open, ask, gone.signal)) continue;
        const fate = timedOut === open.prompt.prompt_id ? "timed out" : "is no longer open";
        // The lines that were meant for this prompt would answer the next, perhaps another plugin's.
        if (!questions.onTerminal) throw new Error(`the prompt ${fate}`);
        console.error(`The prompt ${fate}.`);
        await questions.swallowUnfinishedLine();
      } else if (follows) {
        if (questions.onTerminal && asked !== askedWhenIdle) console.error("Waiting for a prompt; Ctrl-C ends.");
        askedWhenIdle = asked;
        await changed;
      } else return asked === 0 ? console.log("No prompt is open.") : undefined;
    }
  } finally {
    questions.close();
  }
}

/** Gives false if the prompt closed first. */
async function answer(client: Client, { plugin, prompt }: OpenPrompt, ask: Ask, gone: AbortSignal): Promise<boolean> {
  const { prompt_id, prompt_type, error_context, retention_hint } = prompt;
  console.error(paint("bold", `${plugin} asks:`, process.stderr));
  let complaint = error_context;
  for (;;) {
    if (complaint) console.error(paint("yellow", printable(complaint), process.stderr));
    try {
      const response = await fillIn(prompt_type, ask);
      const retains =
        retention_hint &&
        retention_hint !== "single_use" &&
        (await askYesOrNo(
          ask,
          `May the plugin keep this ${retention_hint === "session" ? "for the session" : "until you revoke it"}?`,
        ));
      await client.call("answer_user_interaction", {
        plugin,
        prompt_id,
        response,
        retain_for: retention_hint && (retains ? retention_hint : "single_use"),
      });
      console.log(`Answered ${printable(prompt_id)}.`);
      return true;
    } catch (error) {
      const subclass = error instanceof StewardError ? error.subclass : undefined;
      if (gone.aborted || subclass === "prompt_not_found") return false;
      if (subclass !== "invalid_response" && subclass !== "invalid_json") throw error;
      complaint = (error as StewardError).message;
    }
  }
}
