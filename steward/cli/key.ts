import fs from "node:fs";
import path from "node:path";
import { type Command, Option } from "commander";
import { fileError, showFault, unlessAbsent } from "../config/faults.ts";
import { writeFileDurably } from "../config/files.ts";
import { checkFormat } from "../config/formats.ts";
import { loadSettings } from "../config/settings.ts";
import { readText } from "../config/text.ts";
import { TomlDocument } from "../config/toml.ts";
import { tomlTable } from "../config/toml-writing.ts";
import { didYouMean, quote } from "../protocol/suggest.ts";
import { TRUST_CLASSES, type TrustClass } from "../protocol/vocabulary.ts";
import { Keyring } from "../trust/keyring.ts";
import { describeKey, fingerprintOf, metaFileOf, readPem } from "../trust/keys.ts";
import { publicPemOf } from "../trust/signing.ts";
import { action, type Globals, listOption, report, warn } from "./command.ts";
import { installKey, metaText, writePrivateKey } from "./key-files.ts";
import { paint, printable, shellWord, table } from "./terminal.ts";

interface AddOptions {
  name?: string;
  names?: string[];
  maxClass?: TrustClass;
  catalogues?: boolean;
}

const TAKES_EFFECT = "It takes effect when the steward next starts, or a plugin is enabled or reloaded.";

export function define(group: Command): void {
  action(
    group
      .command("generate")
      .description("make an Ed25519 key pair: NAME.key.pem, which is private, and NAME.pem")
      .argument("<name>", "the files' name, with or without a folder"),
    ["steward key generate acme"],
    generate,
  );
  action(
    group
      .command("add")
      .description("trust a public key; without options, as the .meta.toml beside it says")
      .argument("<pem>", "the public key")
      .option("--names <patterns>", "the plugins that it may sign", listOption)
      .addOption(
        new Option("--max-class <class>", "the strongest class that it may give (default: standard)").choices(
          TRUST_CLASSES,
        ),
      )
      .option("--catalogues", "it may sign the catalogue")
      .option("--name <name>", "install it under this name"),
    ["steward key add acme.pem --names 'com.acme.*' --max-class standard"],
    add,
  );
  action(
    group.command("list").description("list the trusted keys, and what each may sign"),
    ["steward key list"],
    list,
  );
  action(
    group
      .command("revoke")
      .description("refuse all that a key, or a key below it, has signed")
      .argument("<key>", "its name, key_id or fingerprint")
      .option("--reason <text>", "kept with the revocation"),
    ["steward key revoke acme --reason 'laptop stolen'"],
    revoke,
  );
}

async function generate(options: Globals, name: string): Promise<void> {
  const stem = name.replace(/(\.key)?\.pem$/, "");
  const [private_key, public_key] = [`${stem}.key.pem`, `${stem}.pem`];
  if (fs.existsSync(public_key)) throw fileError(public_key, "exists already, and a key is never overwritten");
  await writeFileDurably(public_key, await writePrivateKey(private_key));
  const fingerprint = fingerprintOf(readPem(public_key, "PUBLIC"));
  report(options, { private_key, public_key, fingerprint }, () => [
    ...table([
      ["private", `${private_key} (keep it secret)`],
      ["public", public_key],
      ["fingerprint", fingerprint],
    ]),
    `To trust it on a device: steward key add ${shellWord(public_key)} --names 'com.example.*'`,
  ]);
}

async function add(options: Globals & AddOptions, file: string): Promise<void> {
  const { plugins } = loadSettings(options);
  const { name = path.basename(file, ".pem"), names, maxClass, catalogues } = options;
  if (!/^\w[\w.-]*$/.test(name)) throw new Error(`${quote(name)} cannot name a key's file; give another with --name`);
  const publicKey = readPem(file, "PUBLIC");
  const fingerprint = fingerprintOf(publicKey);

  let meta: string;
  if (names || catalogues) {
    meta = metaText({
      key: { fingerprint },
      authorisation: { name_prefixes: names ?? [], max_trust_class: maxClass ?? "standard", catalogues },
    });
    checkFormat("key-meta", new TomlDocument("the options", meta));
  } else if (!maxClass && fs.existsSync(metaFileOf(file))) {
    describeKey(file, publicKey);
    meta = readText(metaFileOf(file)).text;
  } else throw new Error("say what the key may sign, with --names or --catalogues");

  const target = path.join(plugins.keys_dir, `${name}.pem`);
  const twin = new Keyring(plugins).keys.find(
    (key) => key.fingerprint === fingerprint && key.file.startsWith(`${plugins.keys_dir}/`),
  );
  if (twin)
    throw fileError(twin.file, `is this key already; to change what it may sign, edit ${metaFileOf(twin.file)}`);
  if (fs.existsSync(target)) throw fileError(target, "exists already; give another name with --name");
  const key = describeKey(await installKey(plugins.keys_dir, name, publicPemOf(publicKey), meta), publicKey);
  const { authorisation } = key;
  const problem = new Keyring(plugins).standingOf(key, Date.now())?.cause;
  warn(options, problem ? [problem] : []);
  report(options, { name, file: target, fingerprint, ...authorisation, problem }, () => [
    `Trusted ${name} (${fingerprint}) for ${showScope(authorisation)}, up to ${authorisation.max_trust_class}.`,
    TAKES_EFFECT,
  ]);
}

const showScope = ({ name_prefixes, catalogues }: { name_prefixes: string[]; catalogues?: boolean }): string =>
  printable([...name_prefixes, ...(catalogues ? ["catalogues"] : [])].join(", ") || "nothing");

function list(options: Globals): void {
  const keyring = new Keyring(loadSettings(options).plugins);
  const keys = keyring.keys.map((key) => {
    const { name, file, id: key_id, fingerprint, role, notAfter, authorisation } = key;
    const not_after = notAfter === undefined ? undefined : new Date(notAfter).toISOString();
    return {
      name,
      file,
      key_id,
      fingerprint,
      role,
      not_after,
      ...authorisation,
      problem: keyring.standingOf(key, Date.now())?.cause,
    };
  });
  const faults = keyring.faults.map(showFault);
  warn(options, faults);
  report(options, { keys, faults }, () =>
    table([
      ["NAME", "SIGNS", "UP TO", "FINGERPRINT", "STANDING"].map((title) => paint("dim", title)),
      ...keys.map((key) => [
        printable(key.name),
        showScope(key),
        key.max_trust_class,
        `${key.fingerprint.slice(0, 23)}…`,
        key.problem
          ? paint("red", printable(key.problem))
          : paint("green", key.not_after ? `valid until ${key.not_after.slice(0, 10)}` : "valid"),
      ]),
    ]),
  );
}

async function revoke(options: Globals & { reason?: string }, which: string): Promise<void> {
  const { keys, revocations } = new Keyring(loadSettings(options).plugins);
  const named = keys.filter((key) => key.name === which || key.id === which);
  if (named.length > 1)
    throw new Error(
      `several keys are called ${quote(which)}; give a fingerprint:\n${named.map((key) => `${key.fingerprint} ${key.file}`).join("\n")}`,
    );
  const fingerprint = /^sha256:[0-9a-f]{64}$/i.test(which) ? which.toLowerCase() : named[0]?.fingerprint;
  if (!fingerprint)
    throw new Error(
      `no trusted key is called ${quote(which)}${didYouMean(
        which,
        keys.map((key) => key.name),
      )}`,
    );

  const changed = !revocations.keys.has(fingerprint);
  if (changed) {
    const before = unlessAbsent(() => readText(revocations.file))?.text.trimEnd();
    const text = `${before ? `${before}\n\n` : ""}${tomlTable("[[revoke]]", { key_fingerprint: fingerprint, reason: options.reason })}`;
    checkFormat("revocations", new TomlDocument(revocations.file, text));
    await writeFileDurably(unlessAbsent(() => fs.realpathSync(revocations.file)) ?? revocations.file, text);
  }
  const signsCatalogues = keys.find((key) => key.fingerprint === fingerprint)?.authorisation.catalogues;
  warn(
    options,
    signsCatalogues ? ["if this key signed the catalogue, sign it with another before the steward next starts"] : [],
  );
  report(options, { fingerprint, file: revocations.file, changed }, () =>
    changed ? `Revoked ${fingerprint} in ${revocations.file}.\n${TAKES_EFFECT}` : `${fingerprint} is revoked already.`,
  );
}
