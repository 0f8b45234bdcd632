import fs from "node:fs";
import type { Command } from "commander";
import type { CallOp } from "../client/client.ts";
import { inPackage } from "../config/package.ts";
import { decodeText } from "../config/text.ts";
import { messageOf } from "../protocol/errors.ts";
import { isObject, type JsonObject } from "../protocol/json.ts";
import type { OpParams } from "../protocol/schemas/ops.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import type { Capability } from "../protocol/vocabulary.ts";
import { action, type Globals, report } from "./command.ts";
import { withClient } from "./connect.ts";
import { printable, table } from "./terminal.ts";
import { printHappenings, printSubject } from "./watch.ts";

/** As the OpenRPC document has it. */
interface Method {
  name: string;
  summary: string;
  params: { name: string; required: boolean; schema: { type?: string | string[]; description?: string } }[];
  "x-capability"?: Capability;
}

const EXAMPLES = [
  "steward call                      # lists the ops",
  "steward call request --describe",
  `steward call request shelf=system.echo request_type=echo payload='{"hello":"world"}'`,
  `steward call project_rack '{"rack":"system"}'`,
  "steward call project_subject - < parameters.json",
];

export function define(command: Command): void {
  command
    .argument("[op]", "the op's name")
    .argument("[parameters...]", "name=value pairs, a JSON object, or - for one on standard input")
    .option("--describe", "show the op's parameters, and call nothing");
  action<{ describe?: boolean }, [string | undefined, string[]]>(command, EXAMPLES, async (options, op, words) => {
    const { methods } = JSON.parse(fs.readFileSync(inPackage("dist/openrpc.json"), "utf8")) as { methods: Method[] };
    if (op === undefined)
      return report(options, methods, () => table(methods.map(({ name, summary }) => [name, summary])));
    const method = methods.find((each) => each.name === op);
    if (!method)
      throw new Error(
        `there is no op ${quote(op)}${didYouMean(
          op,
          methods.map((each) => each.name),
        )}`,
      );
    if (options.describe) return report(options, method, () => describe(method));
    await call(options, method, Object.assign({}, ...words.map((word) => parseWord(word, method))));
  });
}

async function call(options: Globals, method: Method, params: JsonObject): Promise<void> {
  const needed = [
    method["x-capability"] ?? "resolve_claimants",
    ...(params.on_behalf_of ? (["delegate"] as const) : []),
  ];
  await withClient(options, needed, async (client) => {
    if (method.name === "subscribe_happenings") return printHappenings(options, client, params);
    if (method.name === "subscribe_subject")
      return printSubject(options, client, params as OpParams<"subscribe_subject">);
    const result = await client.call(method.name as CallOp, params);
    report(options, result, () => printable(JSON.stringify(result, null, 2)));
  });
}

function describe({ summary, params, "x-capability": capability }: Method): string[] {
  const rows = params.map(({ name, required, schema }) => [
    `  ${name}${required ? "" : "?"}`,
    [schema.type ?? "JSON"].flat()[0] ?? "",
    schema.description ?? "",
  ]);
  return [summary + (capability ? ` Needs ${capability}.` : ""), ...table(rows)];
}

function parseWord(word: string, method: Method): JsonObject {
  if (word === "-") return parseObject(decodeText(fs.readFileSync(0), "standard input").text);
  if (word.trimStart().startsWith("{")) return parseObject(word);
  const [, name = "", value = ""] = /^(\w+)=(.*)$/s.exec(word) ?? [];
  if (!name) throw new Error(`${quote(word)} is neither name=value nor a JSON object`);
  if (name === "on_behalf_of") return { [name]: value };
  const schema = method.params.find((each) => each.name === name)?.schema;
  if (!schema)
    throw new Error(
      `${method.name} has no parameter ${quote(name)}${didYouMean(
        name,
        method.params.map((each) => each.name),
      )}`,
    );
  if ([schema.type].flat().includes("string")) return { [name]: value };
  try {
    return { [name]: JSON.parse(value) };
  } catch (error) {
    // A bare word is text where any JSON will do; what starts like JSON was meant to be.
    if (schema.type === undefined && !/^\s*["[{]/.test(value)) return { [name]: value };
    throw new Error(`${name} is not JSON: ${messageOf(error)}`);
  }
}

function parseObject(text: string): JsonObject {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new Error(`the parameters are not JSON: ${messageOf(error)}`);
  }
  if (isObject(value)) return value;
  throw new Error("the parameters must be a JSON object");
}
