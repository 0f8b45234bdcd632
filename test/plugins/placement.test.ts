import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { fits, place, whyUnplaced } from "../../steward/plugins/placement.ts";
import { assertRefusal } from "../support/admission.ts";

const NAMES = ["a.x", "a.y", "b.x", "b.y", "c.z"];
const plugin = (name, trustClass = "standard") => ({ name, trust: { trustClass } });
const slot = (name, admit, more) => ({ name, admit, minTrust: "sandbox", required: false, disabled: false, ...more });
const shelfOf = (...slots) => ({ address: "r.s", slots });
const seating = (shelf, plugins) =>
  Object.fromEntries([...place(shelf, plugins)].map(([{ name }, taken]) => [taken.name, name]));

/** By trying every way. */
function mostFilled([first, ...rest], plugins) {
  if (!first) return 0;
  const withEach = plugins
    .filter((each) => fits(first, each))
    .map(
      (each) =>
        1 +
        mostFilled(
          rest,
          plugins.filter((other) => other !== each),
        ),
    );
  return Math.max(mostFilled(rest, plugins), ...withEach);
}

test("placement fills the most slots, and the most required ones, in any order of discovery", () => {
  const trust = fc.constantFrom("platform", "standard", "sandbox");
  const rules = fc.record({
    admit: fc.shuffledSubarray(["*", "a.*", "b.*", "*.x", ...NAMES], { maxLength: 2 }),
    minTrust: fc.constantFrom("standard", "sandbox"),
    required: fc.boolean(),
    disabled: fc.constantFrom(false, false, false, true),
  });
  const classes = fc.array(trust, { minLength: 5, maxLength: 5 });
  const property = fc.property(
    fc.array(rules, { maxLength: 5 }),
    fc.shuffledSubarray(NAMES),
    classes,
    (each, names, of) => {
      const shelf = shelfOf(...each.map((rule, index) => ({ name: `s${index}`, ...rule })));
      const plugins = names.map((name, index) => plugin(name, of[index]));
      const placed = place(shelf, plugins);
      const isRequired = ({ required }) => required;
      assert.ok([...placed].every(([occupant, taken]) => fits(taken, occupant)));
      assert.equal(new Set(placed.values()).size, placed.size);
      assert.equal(placed.size, mostFilled(shelf.slots, plugins));
      assert.equal([...placed.values()].filter(isRequired).length, mostFilled(shelf.slots.filter(isRequired), plugins));
      assert.deepEqual(seating(shelf, plugins.toReversed()), seating(shelf, plugins));
    },
  );
  fc.assert(property, { seed: 5, numRuns: 1000 });
});

test("a slot prefers its earlier pattern, then the stronger class, then the first name", () => {
  const plugins = [plugin("a.x", "platform"), plugin("b.x", "sandbox"), plugin("b.z"), plugin("b.y")];
  assert.deepEqual(seating(shelfOf(slot("s", ["b.*", "a.*"])), plugins), { s: "b.y" });
});

test("a plugin without a slot is told why", () => {
  const why = (only) => {
    const shelf = shelfOf(only);
    return whyUnplaced(shelf, plugin("b.x"), place(shelf, [plugin("a.x"), plugin("b.x")]));
  };
  assertRefusal(why(slot("s", ["*"])), "slot", /taken by a.x/, /add a slot/);
  assertRefusal(why(slot("default", ["*"])), "slot", /taken by a.x/, /a slot for each/);
  assertRefusal(why(slot("s", ["a.*"])), "slot", /admit a.\*/, /add a slot/);
  assertRefusal(why(slot("s", ["*"], { disabled: true })), "slot", /disabled/, /enable/);
  assertRefusal(
    why(slot("s", ["*"], { minTrust: "platform" })),
    "trust_class",
    /needs the class platform/,
    /min_trust/,
  );
});
