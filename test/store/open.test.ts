import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { BareStore, WITH_NOTES } from "../support/bare-store.ts";
import { range } from "../support/streams.ts";

const versionOf = (bare) => bare.sql((database) => database.prepare("PRAGMA user_version").get().user_version);
const tablesOf = (bare) =>
  bare.sql((database) =>
    database
      .prepare("SELECT name FROM sqlite_schema WHERE name LIKE 'added%' ORDER BY name")
      .all()
      .map((row) => row.name),
  );
const naming = (file, cause) => (error) => {
  assert.ok(error.message.startsWith(`${file}: `), error.message);
  assert.match(error.message, cause);
  return true;
};

test("migrations run once and in order, and a failing one leaves the old version", async (t) => {
  const bare = new BareStore(t);
  await bare.open();
  await bare.put("kept");
  const added = [...WITH_NOTES, "CREATE TABLE added (a); -- ends in a comment", "ALTER TABLE added RENAME TO added2"];

  await assert.rejects(bare.open([...added, "DROP TABLE absent;"]), naming(bare.file, /no such table: absent/));
  assert.equal(versionOf(bare), WITH_NOTES.length);
  assert.deepEqual(tablesOf(bare), []);
  await bare.open();
  await bare.put("still usable");

  await bare.open(added);
  await bare.open(added);
  assert.equal(versionOf(bare), added.length);
  assert.deepEqual(tablesOf(bare), ["added2"]);
  assert.equal(bare.notes.committed.size, 2);
});

test("a newer database is refused, byte for byte untouched", async (t) => {
  const bare = new BareStore(t);
  await bare.open();
  await bare.close();
  const newer = naming(bare.file, /version 9999, newer than this steward's/);
  const files = [bare.file, `${bare.file}-wal`];
  const read = () => files.map((file) => fs.readFileSync(file));

  // As a power cut leaves it, with the new version only in the write-ahead log.
  const cut = bare.sql((database) => {
    database.exec("PRAGMA user_version = 9999");
    const contents = read();
    database.exec("PRAGMA wal_checkpoint(TRUNCATE)");
    return contents;
  });
  const whole = fs.readFileSync(bare.file);
  const listing = fs.readdirSync(bare.folder);
  await assert.rejects(bare.open(), newer);
  assert.ok(fs.readFileSync(bare.file).equals(whole));
  assert.deepEqual(fs.readdirSync(bare.folder), listing);

  for (const file of [...files, `${bare.file}-shm`]) fs.rmSync(file, { force: true });
  for (const [index, file] of files.entries()) fs.writeFileSync(file, cut[index]);
  await assert.rejects(bare.open(), newer);
  assert.deepEqual(read(), cut);
});

test("a damaged database is refused by name, and left as it is", async (t) => {
  const bare = new BareStore(t);
  await bare.open();
  await Promise.all(range(1, 500).map((n) => bare.put(`note ${n}`, { text: "x".repeat(200) })));
  await bare.close();
  const sound = fs.readFileSync(bare.file);
  const restore = (content) => {
    for (const end of ["", "-wal", "-shm"]) fs.rmSync(bare.file + end, { force: true, recursive: true });
    if (content) fs.writeFileSync(bare.file, content);
  };

  const damages = {
    "cut to nothing": [Buffer.alloc(0), /cut short, to 0 bytes\. .* restore it from a backup/],
    "cut within its header": [sound.subarray(0, 60), /cut short/],
    "cut to its header": [sound.subarray(0, 100), /cut short/],
    "cut in half": [sound.subarray(0, sound.length / 2), /cut short/],
    "cut by a few bytes": [sound.subarray(0, -20), /cut short/],
    garbage: [Buffer.alloc(sound.length, "garbage"), /header is not SQLite's/],
    "zeroed in the middle": [Buffer.from(sound).fill(0, 16 * 4096, 24 * 4096), /is damaged/],
    "another program's": [Buffer.from(sound).fill(0, 68, 72), /not Steward's database/],
  };
  for (const [name, [content, cause]] of Object.entries(damages)) {
    await t.test(name, async () => {
      restore(content);
      await assert.rejects(bare.open(), naming(bare.file, cause));
      assert.ok(fs.readFileSync(bare.file).equals(content));
    });
  }
  await t.test("missing", async () => {
    restore();
    await assert.rejects(bare.open(), naming(bare.file, /is missing/));
    assert.equal(fs.existsSync(bare.file), false);
  });
  await t.test("a folder in its place", async () => {
    restore();
    fs.mkdirSync(bare.file);
    await assert.rejects(bare.open(), naming(bare.file, /not a regular file/));
  });
  await t.test("a record that is not JSON", async () => {
    restore(sound);
    bare.sql((database) => database.exec("INSERT INTO meta VALUES ('key', '{')"));
    await assert.rejects(bare.open(), naming(bare.file, /damaged record in meta/));
  });
  await t.test("a backup that SQLite made works, and goes back to a write-ahead log", async () => {
    restore(sound);
    bare.sql((database) => database.exec(`VACUUM INTO '${bare.folder}/backup'`));
    restore(fs.readFileSync(`${bare.folder}/backup`));
    await bare.open();
    await bare.put("one more");
    assert.deepEqual([bare.notes.committed.size, bare.history().length], [501, 501]);
    assert.ok(fs.statSync(`${bare.file}-wal`).size > 0);
    await bare.close();
  });
  await t.test("both remedies work, and the one file of a clean stop is a whole backup", async () => {
    restore(sound);
    await bare.open();
    assert.equal(bare.notes.committed.size, 500);
    await bare.close();
    for (const name of fs.readdirSync(bare.folder)) fs.rmSync(`${bare.folder}/${name}`);
    await bare.open();
    assert.equal(bare.notes.committed.size, 0);
    assert.equal(fs.statSync(bare.file).mode & 0o777, 0o600);
  });
});
