import { Type } from "@sinclair/typebox";
import { choice, list, matching } from "../schemas/kit.ts";
import { TRUST_CLASSES } from "../vocabulary.ts";

export const trustClass = (description: string) => choice(TRUST_CLASSES, description);

export const namePatterns = (description: string) =>
  list(matching("^\\s*[^\\s*]*(\\*[^\\s*]*){0,4}\\s*$", 'be a name pattern such as "org.example.*"'), description);

export const segment = (description: string) => matching("^[^.]+$", "be a name with no dot", description);

export const shelfName = (description?: string) => matching("^[^.]+\\.[^.]+$", 'be written "rack.shelf"', description);

export const sha256 = (description?: string) =>
  matching("^sha256:[0-9a-fA-F]{64}$", 'be "sha256:" and 64 hex digits', description);

export const path = (description: string) => Type.String({ minLength: 1, description });
