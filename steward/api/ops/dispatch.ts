import { refusal } from "../../protocol/errors.ts";
import { checkBase64, jsonToBase64, readablePayload } from "../../protocol/payload.ts";
import type { Handlers } from "../call.ts";

function payloadOf({ payload, payload_b64 }: { payload?: unknown; payload_b64?: string | null }): string {
  if (payload_b64 == null) return jsonToBase64(payload);
  if (payload !== undefined) throw refusal("invalid_json", "give payload or payload_b64, not both");
  return checkBase64(payload_b64, "payload_b64");
}

export const dispatchOps = {
  async request(params, { services, dialect, authorize }) {
    const answer = await services.dispatcher.request(params, params.request_type, payloadOf(params), authorize);
    const wantsJson = params.payload_b64 == null && (dialect === "rpc" || params.payload !== undefined);
    return wantsJson ? readablePayload(answer) : { payload_b64: answer };
  },

  async take_custody(params, { services, authorize }) {
    return {
      custody: true,
      ...(await services.dispatcher.takeCustody(params, params.custody_type, payloadOf(params), authorize)),
    };
  },

  async course_correct(params, { services, authorize }) {
    const { handle, correction_type } = params;
    const shelf = await services.dispatcher.correct(params, handle, correction_type, payloadOf(params), authorize);
    return { course_corrected: true, shelf, handle_id: handle.id };
  },

  async release_custody(params, { services, authorize }) {
    return {
      released: true,
      shelf: await services.dispatcher.release(params, params.handle, authorize),
      handle_id: params.handle.id,
    };
  },

  list_active_custodies: (_, { services: { fabric }, dialect }) => ({
    active_custodies: Array.from(
      fabric.committed.custodies.all(),
      ({ plugin, handle, shelf, slot, type, report, state, started, updated }) => ({
        claimant_token: fabric.tokenOf(plugin),
        handle_id: handle.id,
        handle,
        shelf,
        slot,
        custody_type: type,
        last_state: report && {
          payload_b64: report.payload,
          ...(dialect === "rpc" && readablePayload(report.payload)),
          health: report.health,
          reported_at_ms: report.at,
        },
        state,
        started_at_ms: started,
        last_updated_ms: updated,
      }),
    ),
    current_seq: fabric.store.happenings.currentSeq,
  }),
} satisfies Partial<Handlers>;
