// A program: compiles the JSON Schemas on its standard input, and prints the code. It is not part of the daemon, where
// the compiler would stay in memory for good, and where a huge schema would stall every client.
import fs from "node:fs";
import { Ajv } from "ajv";
import standalone from "ajv/dist/standalone/index.js";
import { messageOf } from "../protocol/errors.ts";

export type Compiled = { code: string } | { failed: number; cause: string };

function compile(schemas: (object | string)[]): Compiled {
  const ajv = new Ajv({
    code: { source: true },
    verbose: true,
    strictTypes: false,
    strictTuples: false,
    validateFormats: false,
    logger: false,
  });
  for (const [index, schema] of schemas.entries()) {
    try {
      ajv.addSchema(typeof schema === "string" ? JSON.parse(schema) : schema, `s${index}`);
      if ("$async" in (ajv.getSchema(`s${index}`) ?? {})) throw new Error("$async is not supported");
    } catch (error) {
      return { failed: index, cause: messageOf(error) };
    }
  }
  return { code: standalone.default(ajv, Object.fromEntries(schemas.map((_, index) => [`s${index}`, `s${index}`]))) };
}

process.stdout.write(JSON.stringify(compile(JSON.parse(fs.readFileSync(0, "utf8")))));
