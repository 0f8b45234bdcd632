import assert from "node:assert/strict";
import { test } from "node:test";
import { composeCatalogue } from "../../steward/catalogue/compose.ts";
import { TomlDocument } from "../../steward/config/toml.ts";
import { thrownBy } from "../support/admission.ts";
import { CATALOGUE } from "../support/device.ts";

const compose = (...overlays) =>
  composeCatalogue(
    new TomlDocument("base.toml", CATALOGUE),
    overlays.map((text, index) => new TomlDocument(`${index}.toml`, text)),
  );
const shelf = (name, more) => `[[racks]]\nname = "test"\n[[racks.shelves]]\nname = "${name}"\n${more}\n`;
const slot = (name, more = "") => `[[racks.shelves.slots]]\nname = "${name}"\n${more}\n`;
const slotsOf = (catalogue) => catalogue.shelves.get("test.a").slots.map(({ name, admit }) => [name, ...admit]);

test("overlays add, change and disable by name, and the later one wins", () => {
  const catalogue = compose(
    shelf("a", slot("x", 'admit = ["a.*"]\nrequired = true') + slot("y", 'admit = ["b.*"]')),
    shelf("a", slot("x", 'admit = ["c.*"]\ndisabled = true')),
    shelf("b", "disabled = true"),
    shelf("c", "disabled = true"),
    shelf("c", "disabled = false\nshape = 2"),
    shelf("d", "shape = 1"),
  );
  assert.deepEqual([...catalogue.shelves.keys()], ["test.a", "test.c", "test.warden", "test.d"]);
  assert.deepEqual(slotsOf(catalogue), [
    ["x", "c.*"],
    ["y", "b.*"],
  ]);
  assert.equal(catalogue.shelves.get("test.a").slots[0].required, false);
  assert.equal(catalogue.shelves.get("test.c").shape, 2);
  assert.equal(compose('[[racks]]\nname = "test"\ndisabled = true').shelves.size, 0);
});

test("a shelf's open slot can be changed by its name, and kept beside a new one", () => {
  assert.deepEqual(slotsOf(compose()), [["default", "*"]]);
  assert.equal(compose(shelf("a", slot("default", "required = true"))).shelves.get("test.a").slots[0].required, true);
  assert.deepEqual(slotsOf(compose(shelf("a", slot("x", 'admit = ["a.b"]') + slot("default")))), [
    ["x", "a.b"],
    ["default", "*"],
  ]);
});

test("a fault is told in the file and at the line that caused it", () => {
  const faults = [
    [
      shelf("wardn", "disabled = true"),
      /^0.toml:3: shape is missing from the new shelf "wardn"; did you mean "warden"/,
    ],
    [shelf("a", slot("x") + slot("x")), /^0.toml:9: the slot "x" is declared twice/],
    [shelf("a", "shape_supports = [1]"), /^0.toml:5: shape_supports/],
    [shelf("a.b", "shape = 1"), /^0.toml:4: .*no dot/],
    ["revision = 99", /^0.toml:1: unknown key "revision"/],
    ['[[subjects]]\nname = "lamp"\nclaimed_by = ["test.wardn"]', /^0.toml:3: .*did you mean "test.warden"/],
    ['[[subjects]]\nname = "lamp"\nfacets.power = ["no.such"]', /^0.toml:3: the shelf "no.such"/],
    ['[[relation]]\npredicate = "in"\ntarget_type = "rooms"', /^0.toml:3: .*did you mean "room"/],
    ['[[relation]]\npredicate = "in"\ninverse = "near"', /^0.toml:3: "near" must have inverse = "in"/],
    ['[[relation]]\npredicate = "in"\nsource_type = []', /^0.toml:3: source_type must name a type/],
  ];
  for (const [overlay, cause] of faults) assert.match(thrownBy(() => compose(overlay)).message, cause);
});

test("a catalogue of nothing but stray names is refused without a search for each", () => {
  const strays = `claimed_by = [${'"no.such", '.repeat(1000)}]`;
  const overlay = Array.from({ length: 20 }, (_, index) => `[[subjects]]\nname = "s${index}"\n${strays}\n`).join("");
  assert.match(thrownBy(() => compose(overlay)).message, /\nand 80 more$/);
});

test("an unknown key in the catalogue itself is only a warning, as in evo", () => {
  const document = new TomlDocument("base.toml", `revison = 2\n${CATALOGUE}`);
  assert.equal(composeCatalogue(document).revision, 0);
  assert.match(document.warnings[0].message, /did you mean "revision"/);
});
