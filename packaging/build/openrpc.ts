import { STEWARD_VERSION } from "../../steward/config/package.ts";
import { HAPPENINGS } from "../../steward/protocol/schemas/happenings.ts";
import { OPS, type OpDeclaration } from "../../steward/protocol/schemas/ops.ts";

/** What `rpc.discover` answers with. */
export function openRpcDocument(): object {
  const methods = Object.entries<OpDeclaration>(OPS).map(([name, { summary, capability, params, result, stream }]) => ({
    name,
    summary,
    paramStructure: "by-name",
    params: Object.entries(params.properties)
      .map(([name, schema]) => ({ name, required: params.required?.includes(name) ?? false, schema }))
      .sort((a, b) => Number(b.required) - Number(a.required)),
    result: { name: "result", schema: result },
    "x-capability": capability,
    "x-stream": stream,
  }));
  return {
    openrpc: "1.3.2",
    info: { title: "Steward", version: STEWARD_VERSION },
    methods,
    "x-happenings": HAPPENINGS,
  };
}
