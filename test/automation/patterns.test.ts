import assert from "node:assert/strict";
import { test } from "node:test";
import { compilePattern, PatternMeter } from "../../steward/protocol/patterns.ts";

test("ordinary patterns are taken", () => {
  const cases = {
    "^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$": "123e4567-e89b-12d3-a456-426614174000",
    "^(\\d{1,3}\\.){3}\\d{1,3}$": "192.0.2.1",
    "(?i)^[а-яё]+ \\p{Han}{2}$": "ДОМ 温度",
    "^[]()[:alpha:]]{1,255}\\Q){999}\\E$": "](a){999}",
    "^(?P<word>\\w+)\\x{263A}{2}$": "hi☺☺",
    "^.{900}$": "a".repeat(900),
  };
  for (const [pattern, text] of Object.entries(cases)) {
    const matches = compilePattern(pattern);
    assert.deepEqual([matches(text), matches("?")], [true, false], pattern);
  }
});

test("a pattern that is slow to build is refused before the engine sees it", () => {
  const long = "abcdefghij".repeat(90);
  const patterns = [
    `(?:${long}){1000}`,
    `(?:${long}){1,1000}`,
    `(?:(?:${long}){30,}){30}`,
    `(?:${long})(?i){1000}`,
    `(?:${long})\\Q\\E{1000}`,
    `(?:${long}[)(]\\)){1000}`,
    `[!-[:alpha:](?:${long}){1000}`,
    `(?:${long}[\\d-[:alpha:])(]){1000}`,
    `(?:\\Q${long}\\E){1000}`,
    "a{1000}".repeat(140),
    `(?i)${"[B-𞥂]".repeat(150)}`,
    `[${"\\pL".repeat(300)}]`,
  ];
  // The engine would have complained of the bracket.
  for (const pattern of patterns) assert.throws(() => compilePattern(`${pattern}(`), /is too large/, pattern);
});

test("patterns that share a meter share the limit", () => {
  const meter = new PatternMeter();
  compilePattern("a{600}", meter);
  assert.throws(() => compilePattern("b{600}", meter), /too large with the patterns before it/);
});

test("text past the limit matches nothing", () => {
  const matches = compilePattern("a");
  assert.deepEqual([matches("a".repeat(4096)), matches("a".repeat(4097))], [true, false]);
});
