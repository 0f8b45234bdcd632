import { Command, CommanderError } from "commander";
import { fail } from "../../steward/cli/command.ts";

/** As `Device.cli`, in the test's own process: starting one costs more than most commands do. One at a time. */
export async function runCommand(device, ...words) {
  const result = { code: 0, stdout: "", stderr: "" };
  const program = new Command("steward")
    .option("--root <dir>")
    .option("--json")
    .exitOverride()
    .configureOutput({ writeOut: (text) => (result.stdout += text), writeErr: (text) => (result.stderr += text) });
  (await import(`../../steward/cli/${words[0]}.ts`)).define(program.command(words[0]));

  const [{ log, error }, folder] = [console, process.cwd()];
  console.log = (line) => (result.stdout += `${line}\n`);
  console.error = (line) => (result.stderr += `${line}\n`);
  process.env.FORCE_COLOR = "0";
  process.chdir(device.root);
  try {
    await program.parseAsync(["--root", device.root, ...words], { from: "user" });
  } catch (thrown) {
    if (thrown instanceof CommanderError) return { ...result, code: thrown.exitCode };
    fail(thrown, words.includes("--json"));
    [result.code, process.exitCode] = [process.exitCode, undefined];
  } finally {
    Object.assign(console, { log, error });
    process.chdir(folder);
  }
  return result;
}
