import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import esbuild from "esbuild";
import { openRpcDocument } from "./openrpc.ts";
import { GENERATED, generatedModules } from "./validators.ts";

function write(file: string, content: string): void {
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, content);
}

for (const folder of ["dist", GENERATED]) fs.rmSync(folder, { recursive: true, force: true });
for (const [file, content] of Object.entries(generatedModules())) write(file, content);
write("dist/openrpc.json", JSON.stringify(openRpcDocument()));

const referencePlugins = fs
  .readdirSync("reference-plugins")
  .filter((name) => fs.existsSync(`reference-plugins/${name}/plugin.ts`));
// Few files start faster than many. Libraries stay outside, so that each can be updated by itself.
const common = {
  bundle: true,
  platform: "node",
  target: "node20",
  packages: "external",
  outdir: "dist",
  logLevel: "warning",
} as const;
/** Importing CommonJS starts Node's WebAssembly lexer, which costs the daemon 5 MB for good; `require` does not. */
const requireCommonJs: esbuild.Plugin = {
  name: "require-commonjs",
  setup(build) {
    const filter = /^(canonicalize|commander|fastest-levenshtein|json-rpc-2\.0|pino|semver|toml|tweetnacl)(\/|$)/;
    build.onResolve({ filter }, ({ path, namespace }) =>
      namespace === "required" ? { path, external: true } : { path, namespace: "required" },
    );
    build.onLoad({ filter: /./, namespace: "required" }, ({ path }) => ({
      contents: `module.exports = require(${JSON.stringify(path)});`,
    }));
  },
};
await esbuild.build({
  ...common,
  plugins: [requireCommonJs],
  banner: {
    js: 'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);',
  },
  format: "esm",
  splitting: true,
  // Names stay, for stack traces. V8 keeps the source in memory, so white space costs.
  minifySyntax: true,
  minifyWhitespace: true,
  lineLimit: 200,
  chunkNames: "chunks/[name]-[hash]",
  entryPoints: {
    steward: "steward/cli/main.ts",
    "try-out": "steward/cli/try-out.ts",
    sdk: "steward/sdk/index.ts",
    client: "steward/client/index.ts",
    ...Object.fromEntries(referencePlugins.map((name) => [`plugins/${name}`, `reference-plugins/${name}/plugin.ts`])),
  },
});
// CommonJS spares these two Node's module loader, and some memory with it.
await esbuild.build({
  ...common,
  format: "cjs",
  outExtension: { ".js": ".cjs" },
  define: { "import.meta.url": "__filename" },
  entryPoints: {
    "writer-thread": "steward/store/writer-thread.ts",
    "schema-compiler": "steward/catalogue/schema-compiler.ts",
  },
});
fs.chmodSync("dist/steward.js", 0o755);
fs.mkdirSync("dist/bin");
fs.symlinkSync("../steward.js", "dist/bin/steward");

execFileSync(
  process.execPath,
  ["node_modules/typescript/bin/tsc", "--project", "packaging/build/tsconfig.types.json"],
  { stdio: "inherit" },
);
