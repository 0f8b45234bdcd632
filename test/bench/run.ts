// usage: npm run bench -- [--evo DAEMON] [--rounds N] [--json] [part of a workload's name ...]
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { parseArgs } from "node:util";
import { Contender } from "./contender.ts";
import { quantile, WORKLOADS } from "./workloads.ts";

const { values: options, positionals: wanted } = parseArgs({
  allowPositionals: true,
  options: { evo: { type: "string" }, rounds: { type: "string", default: "3" }, json: { type: "boolean" } },
});
const evo = options.evo && path.resolve(options.evo);
const echoBinary = [evo && path.join(path.dirname(evo), "echo-wire")].find((file) => file && fs.existsSync(file));

async function measure(workload, daemon) {
  const contenders = [];
  const start = () => {
    contenders.push(new Contender({ evo: daemon, echoBinary }));
    return contenders.at(-1).start(workload);
  };
  try {
    return await workload.measure(await start(), start);
  } finally {
    for (const contender of contenders) await contender.dispose();
  }
}

const show = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });
const showRuns = (runs, unit) =>
  runs.length > 0
    ? `${show(quantile(runs, 0.5))}${unit} (${show(Math.min(...runs))} to ${show(Math.max(...runs))})`
    : "";
const print = options.json ? () => {} : console.log;

print(
  `${os.availableParallelism()} × ${os.cpus()[0]?.model}, Node ${process.version}; echo plugin: ${echoBinary ? "evo's" : "a Node script"}\n`,
);
print("| workload | Steward | evo | Steward ÷ evo |\n|---|---|---|---|");
const results = [];
for (const workload of WORKLOADS.filter(
  ({ name }) => wanted.length === 0 || wanted.some((part) => name.includes(part)),
)) {
  const { name, unit, stewardOnly } = workload;
  const runs = { steward: [], evo: [] };
  // Turn about, so that whatever else the machine does falls on both.
  for (let round = 0; round < Number(options.rounds); round++) {
    runs.steward.push(await measure(workload));
    if (evo && !stewardOnly) runs.evo.push(await measure(workload, evo));
  }
  const ratio = runs.evo.length > 0 ? quantile(runs.steward, 0.5) / quantile(runs.evo, 0.5) : undefined;
  results.push({ name, unit: unit.trim(), ...runs, ratio });
  print(`| ${name} | ${showRuns(runs.steward, unit)} | ${showRuns(runs.evo, unit)} | ${ratio ? show(ratio) : ""} |`);
}
if (options.json) console.log(JSON.stringify(results));
