import type { TObject, TProperties, TSchema } from "@sinclair/typebox";
import type { Capability } from "../vocabulary.ts";
import { object } from "./kit.ts";

export interface OpDeclaration {
  summary: string;
  capability?: Capability;
  params: TObject;
  result: TSchema;
  /** Present on a subscription: each frame that follows the result. */
  stream?: TSchema;
}

export const op = <Params extends TProperties, Result extends TProperties>(
  summary: string,
  params: Params,
  result: Result,
  capability?: Capability,
) => ({
  summary,
  capability,
  params: object(params),
  result: object(result),
});
