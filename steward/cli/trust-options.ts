import path from "node:path";
import type { Command } from "commander";
import { FileError, showFault } from "../config/faults.ts";
import { loadSettings } from "../config/settings.ts";
import type { TrustPolicy } from "../trust/bundle-signature.ts";
import { Keyring, type KeyringPaths } from "../trust/keyring.ts";
import { type Globals, warn } from "./command.ts";

export interface TrustOptions {
  allowUnsigned?: boolean;
  strictTrust?: boolean;
  keysDir?: string;
  trustDirOpt?: string;
  trustDirEtc?: string;
  revocations?: string;
}

export const withTrustOptions = (command: Command): Command =>
  command
    .option("--allow-unsigned", "accept it without a signature")
    .option("--keys-dir <dir>", "the operator's keys (default: /etc/evo/keys)")
    .option("--trust-dir-etc <dir>", "(default: /etc/evo/trust.d)")
    .option("--trust-dir-opt <dir>", "(default: /opt/evo/trust)")
    .option("--revocations <file>", "(default: /etc/evo/revocations.toml)");

/** The keys that the daemon would use, unless the options name others. */
export function policyFrom(options: Globals & TrustOptions): TrustPolicy {
  const { plugins } = loadSettings(options);
  const keyring = readKeyring({
    keys_dir: path.resolve(options.keysDir ?? plugins.keys_dir),
    trust_dir_etc: path.resolve(options.trustDirEtc ?? plugins.trust_dir_etc),
    trust_dir_opt: path.resolve(options.trustDirOpt ?? plugins.trust_dir_opt),
    revocations_path: path.resolve(options.revocations ?? plugins.revocations_path),
  });
  warn(options, keyring.faults.map(showFault));
  return {
    keyring,
    allowUnsigned: options.allowUnsigned ?? false,
    degradeTrust: plugins.degrade_trust && !options.strictTrust,
    now: Date.now(),
  };
}

/** Broken revocations exit as a fault of the file system, as in evo's tool: what is checked is not at fault. */
function readKeyring(paths: KeyringPaths): Keyring {
  try {
    return new Keyring(paths);
  } catch (error) {
    throw error instanceof FileError ? new FileError(error.faults, error.code ?? "EINVAL") : error;
  }
}
