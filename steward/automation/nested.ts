import { refusal } from "../protocol/errors.ts";
import { NESTED_CHECKS } from "../protocol/generated/ops.js";
import { firstViolation } from "../protocol/validation.ts";

/** A schema cannot hold itself, so what is nested in one of these is checked as it is reached. */
export function checkNested(schema: keyof typeof NESTED_CHECKS, value: unknown, at: string): void {
  const validate = NESTED_CHECKS[schema];
  if (!validate(value)) throw refusal("invalid_json", `${at}: ${firstViolation(validate, "it")}`);
}
