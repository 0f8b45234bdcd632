import assert from "node:assert/strict";
import { test } from "node:test";
import { runCommand } from "../support/commands.ts";
import { Device } from "../support/device.ts";
import { ManualClock } from "../support/manual-clock.ts";
import { declaring, redeclare } from "../support/orphans.ts";
import { acked, range } from "../support/streams.ts";

test("steward grammar", async (t) => {
  const device = new Device(t, { catalogue: declaring("tune") });
  const plugin = await device.cast("a");
  await device.embed(new ManualClock());
  const grammar = (...words) => runCommand(device, "grammar", ...words);
  const printed = async (...words) => (await grammar(...words)).stdout;
  assert.equal(await printed("list"), "There are no orphans.\n");
  await acked(
    range(1, 200).map((n) =>
      plugin.announce("tune", `tune ${n}`, { state: { n, genre: n > 4 ? "pop" : "rock, hard" } }),
    ),
  );
  await redeclare(device, "song");

  await t.test("list and accept", async () => {
    assert.match(await printed("list"), /^tune +200 +pending$/m);
    assert.match(await printed("accept", "tune", "--reason", "for now"), /are accepted/);
    assert.match(await printed("accept", "tune", "--reason", "again"), /accepted already/);
    assert.match(await printed("list"), /^tune +200 +accepted +for now$/m);
    assert.equal(JSON.parse(await printed("list", "--json"))[0].count, 200);
  });

  await t.test("a dry run counts by each strategy", async () => {
    const dry = (...words) => printed("migrate", "tune", "--dry-run", ...words);
    assert.equal(await dry("--to", "song", "--max", "7"), "Would migrate 7, leaving 193.\n  7 to song\n");
    assert.match(await dry("--to", "song", "--where", "n > 190"), /migrate 10, leaving 190/);
    assert.match(await dry("--by", "genre", "--map", "rock, hard=lamp", "--to", "song"), /4 to lamp\n +196 to song/);
  });

  await t.test("options that are empty or do not go together migrate nothing", async () => {
    for (const words of [
      [],
      ["--to", "song", "--where", ""],
      ["--to", "song", "--by", ""],
      ["--to", "song", "--by", "genre"],
      ["--to", "song", "--map", "pop=song"],
      ["--by", "genre", "--map", "pop"],
      ["--to", "sung"],
    ]) {
      const { code, stderr } = await grammar("migrate", "tune", ...words);
      assert.deepEqual([code, stderr.slice(0, 6)], [1, "error:"], words.join(" "));
    }
    assert.match(await printed("list"), /^tune +200 /m);
  });

  await t.test("a migration shows its progress, to the end", async () => {
    const { code, stdout, stderr } = await device.cli(
      "grammar",
      "migrate",
      "tune",
      "--to",
      "song",
      "--batch-size",
      "10",
    );
    assert.deepEqual([code, stdout], [0, "Migrated 200, leaving 0.\n  200 to song\n"]);
    assert.deepEqual(
      stderr
        .trimEnd()
        .split("\n")
        .map((line) => Number(/^\[[# ]{30}\] (\d+) of 200$/.exec(line)?.[1])),
      [10, ...range(1, 10).map((tenth) => tenth * 20)],
    );
  });
});
