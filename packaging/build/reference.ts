import { ERROR_CLASSES, StewardError, SUBCLASSES } from "../../steward/protocol/errors.ts";
import { FORMATS } from "../../steward/protocol/formats/index.ts";
import { HAPPENINGS } from "../../steward/protocol/schemas/happenings.ts";
import { OPS, type OpDeclaration } from "../../steward/protocol/schemas/ops.ts";
import { FROM_PLUGIN, TO_PLUGIN } from "../../steward/protocol/schemas/plugin-wire.ts";
import { CHECKS } from "../../steward/trust/refusal.ts";
import { fileSections } from "./file-reference.ts";
import { code, Notation, table } from "./notation.ts";
import { type Schema, variantsOf } from "./schema.ts";

interface Frame {
  summary: string;
  fields: Schema;
  answer: Schema;
  answeredBy?: string;
}

const ops = Object.entries<OpDeclaration>(OPS);
const happenings = Object.entries<Schema>(HAPPENINGS);
const [toPlugin, fromPlugin] = [Object.entries<Frame>(TO_PLUGIN), Object.entries<Frame>(FROM_PLUGIN)];

const notation = new Notation([
  ...ops.flatMap(([, { params, result, stream }]) => [params, result, stream ?? {}] as Schema[]),
  ...happenings.map(([, schema]) => schema),
  ...[...toPlugin, ...fromPlugin].flatMap(([, { fields, answer }]) => [fields, answer]),
  ...Object.values(FORMATS).map(({ schema }) => schema),
]);

const NOTATION = "[Types](types.md) explains the notation.";

const page = (title: string, ...paragraphs: string[]): string =>
  `<!-- biome-ignore-all format: written by \`npm run generate\`; change the source, not this file -->\n\n${[`# ${title}`, ...paragraphs].filter(Boolean).join("\n\n")}\n`;

const opsPage = (): string =>
  page(
    "Ops",
    `What a client can call, in [either dialect](../clients.md). ${NOTATION}`,
    ops.map(([name]) => `[${code(name)}](#${name.replaceAll(".", "")})`).join(", "),
    ...ops.flatMap(([name, { summary, capability, params, result, stream }]) => [
      `## ${name}`,
      capability ? `${summary} Needs ${code(capability)}.` : summary,
      [
        ...notation.item("Takes ", params),
        ...notation.item("Answers ", result as Schema),
        ...notation.item("Streams ", stream as Schema | undefined),
      ].join("\n"),
    ]),
  );

const happeningsPage = (): string =>
  page(
    "Happenings",
    `Each has \`type\` and \`at_ms\`, in Unix milliseconds, beside the members below. ${NOTATION}`,
    table(
      ["Type", "When", "Members"],
      happenings.map(([type, schema]) => [
        code(type),
        [schema.description, ...notation.notes(schema)].join(" "),
        notation.members(schema),
      ]),
    ),
  );

const frameSections = (frames: [string, Frame][]): string[] =>
  frames.flatMap(([op, { summary, fields, answer, answeredBy = `${op}_response` }]) => [
    `### ${op}`,
    `${summary} Answered by ${code(answeredBy)}.`,
    [...notation.item("Carries ", fields), ...notation.item("The answer carries ", answer)].join("\n"),
  ]);

const wirePage = (): string =>
  page(
    "Plugin wire",
    "Every frame also has `op`, `v` (1), `cid` and `plugin`. An answer repeats the `cid` of its call; a failure is " +
      `the frame \`error\`, with the members of an [error](errors.md). ${NOTATION} ` +
      "The [guide](../plugins.md#other-languages) has the framing and the order of the handshake.",
    "## Steward to plugin",
    ...frameSections(toPlugin),
    "## Plugin to steward",
    ...frameSections(fromPlugin),
  );

function typeSection([title, titled]: [string, Schema]): string[] {
  const schema = { ...titled, title: undefined };
  const items = (variantsOf(schema) ?? [schema]).flatMap((each) => notation.item("", each));
  return [
    `## ${title}`,
    [schema.description, variantsOf(schema) && "One of:"].filter(Boolean).join(" "),
    items.join("\n"),
  ];
}

const typesPage = (): string =>
  page(
    "Types",
    "Braces are a JSON object, and `name?` is a member that may be absent. A map is an object with keys of your " +
      "choosing, and JSON is any value. Strings and lists are bounded by the [limits](../limits.md).",
    ...[...notation.definitions].sort(([a], [b]) => (a < b ? -1 : 1)).flatMap(typeSection),
  );

function errorsPage(): string {
  const classes = (retryable: boolean) =>
    ERROR_CLASSES.filter((each) => new StewardError(each, "").retryable === retryable)
      .map(code)
      .join(", ");
  return page(
    "Errors",
    "An error is `{class, message, details?}`. Branch on `class` and `details.subclass`; `message` is for people.",
    `- The same call may succeed later: ${classes(true)}.\n- Repeating it will not help: ${classes(false)}.`,
    "## Subclasses",
    "A missing capability is `permission_denied`, with the subclass `<capability>_not_granted`. " +
      "A plugin's error reaches the client with the plugin's own class and subclass.",
    table(
      ["Subclass", "Class", "Meaning"],
      Object.entries(SUBCLASSES).map(([subclass, [errorClass, meaning]]) => [
        code(subclass),
        code(errorClass),
        meaning,
      ]),
    ),
    "## Admission checks",
    "A refused bundle or catalogue names one of these. The [operator's guide](../operators.md#refusals) has the remedies.",
    table(
      ["Check", "Refused because"],
      Object.entries(CHECKS).map(([check, words]) => [code(check), words]),
    ),
  );
}

const filesPage = (): string =>
  page(
    "Files",
    "Every file is TOML. A key belongs to the nearest bold header above it, and is required only where that table " +
      "is present. [What is not enforced](../limits.md#what-is-not-enforced) lists the keys that have no effect.",
    ...fileSections(notation),
  );

/** By file name, the content of `docs/reference`. */
export const referencePages = (): Record<string, string> => ({
  "ops.md": opsPage(),
  "happenings.md": happeningsPage(),
  "plugin-wire.md": wirePage(),
  "types.md": typesPage(),
  "errors.md": errorsPage(),
  "files.md": filesPage(),
});
