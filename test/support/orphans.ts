import assert from "node:assert/strict";
import { catalogueOf } from "./plugins.ts";

/** A catalogue with the shelf `test.a` that declares these types of subject, and `lamp`. */
export const declaring = (...types) =>
  catalogueOf(
    ["a"],
    `${types.map((name) => `[[subjects]]\nname = "${name}"\n`).join("")}[[relation]]\npredicate = "near"\nsource_type = "*"\ntarget_type = "*"\n`,
  );

/** Puts such a catalogue in force in a running daemon. */
export async function redeclare(device, ...types) {
  device.setCatalogue(declaring(...types));
  const client = await device.raw("plugins_admin");
  assert.equal((await client.call("reload_catalogue")).error, undefined);
  client.close();
}
