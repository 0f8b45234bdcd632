import assert from "node:assert/strict";
import { test } from "node:test";
import { findShape } from "../../steward/catalogue/shapes.ts";
import { Device } from "../support/device.ts";

function shapeWith(device, schema, shelf = "a") {
  const head = `schema_version = 1\nrack = "test"\nshelf = "${shelf}"\nshape = 1\n`;
  device.write("shapes/test/a.v1.toml", `${head}[[requests]]\nrequest_type = "set"\nrequest_schema = ${schema}`);
  return findShape(device.path("shapes"), "test.a", 1);
}

test("a schema holds as a table and as JSON text, for its own request only", async (t) => {
  const device = new Device(t);
  for (const schema of ['{ properties.on.type = "boolean" }', `'{"properties": {"on": {"type": "boolean"}}}'`]) {
    const shape = await shapeWith(device, schema);
    shape.check("request", "set", { on: true });
    shape.check("answer", "set", { on: 1 });
    shape.check("request", "get", { on: 1 });
    assert.throws(() => shape.check("request", "set", { on: 1 }), /on must be true or false/);
    assert.throws(() => shape.checkPayload("request", "set", btoa("{")), { subclass: "shape_violation" });
  }
});

test("a schema that would check nothing is refused at its line", async (t) => {
  const device = new Device(t);
  for (const schema of ['{ requird = ["on"] }', '{ type = "bool" }', "'{'", '{ "$async" = true }', `'{"$ref": "x"}'`])
    await assert.rejects(shapeWith(device, schema), /a.v1.toml:7: .*not a valid JSON Schema/);
  await assert.rejects(shapeWith(device, "{}", "b"), /must be test\/b.v1.toml/);
});
