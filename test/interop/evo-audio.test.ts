// `EVO_AUDIO` is a checkout of evo-device-audio with a debug build.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { fromBase64, toBase64 } from "../support/frames.ts";
import { catalogueOf, Installation, needsEvo } from "../support/installation.ts";
import { needsPeer } from "../support/needs.ts";
import { steady } from "../support/side-by-side.ts";

const SHELVES = ["artwork.providers", "networking.link", "audio.composition", "audio.playback", "metadata.providers"];
const COMPILED_IN = ["composition.alsa", "metadata.local", "playback.mpd"];
const inAudio = (...parts) => path.join(process.env.EVO_AUDIO, ...parts);

/** The plugin switches the radio as it loads, so it must never find the machine's own nmcli. */
const NMCLI = `#!/bin/sh
case "$*" in
  *WIFI-HW*) echo enabled:enabled:enabled:enabled ;;
esac
`;

async function audioDevice(t, kind) {
  const site = new Installation(t, catalogueOf(SHELVES));
  for (const name of ["artwork.local", "network.nm"]) {
    const program = inAudio("target/debug", `${name.replace(".", "-")}-wire`);
    await site.stock(inAudio(`plugins/org.evoframework.${name}/manifest.oop.toml`), program);
  }
  for (const file of ["01.flac", "cover.jpg"]) site.write(`music/Band/${file}`, "x");
  site.write("etc/evo/plugins.d/org.evoframework.artwork.local.toml", `[library]\nroot = "${site.path("music")}"\n`);
  site.write(
    "etc/evo/plugins.d/org.evoframework.network.nm.toml",
    `nmcli_path = "${site.write("nmcli", NMCLI, 0o755)}"\n`,
  );
  const client = await site.boot(kind);
  const ask = async (shelf, request_type, payload = {}) => {
    const answer = await client.call("request", { shelf, request_type, payload_b64: toBase64(payload) });
    assert.equal(answer.error, undefined, `${kind}: ${JSON.stringify(answer)}`);
    // It holds the wire's cid, which each daemon counts in its own way.
    const { observability: _, ...rest } = JSON.parse(steady(site, JSON.stringify(fromBase64(answer.payload_b64))));
    return rest;
  };
  return { site, ask };
}

test("evo-device-audio's plugins", { skip: needsPeer("EVO_AUDIO") || needsEvo() }, async (t) => {
  const [evo, steward] = await Promise.all([audioDevice(t, "evo"), audioDevice(t, "steward")]);
  const ask = async (...request) => {
    const answer = await steward.ask(...request);
    assert.deepEqual(answer, await evo.ask(...request));
    return answer;
  };

  await t.test("artwork.local finds a cover, as under evo", async () => {
    const resolve = (value) =>
      ask("artwork.providers", "artwork.resolve", { v: 1, target: { scheme: "mpd-path", value } });
    assert.equal((await resolve("Band/01.flac")).path, "ROOT/music/Band/cover.jpg");
    assert.equal((await resolve("Band/02.flac")).status, "not_found");
  });

  // Not network.nm.status, which may probe the internet.
  await t.test("network.nm answers, as under evo", async () => {
    assert.equal((await ask("networking.link", "network.nm.intent.get")).status, "ok");
    assert.equal((await ask("networking.link", "network.nm.flight_mode.get")).flight_mode.radio.wifi_enabled, true);
  });

  await t.test("those that are compiled into evo are refused by name", async () => {
    for (const name of COMPILED_IN) {
      const manifest = fs.readFileSync(inAudio(`plugins/org.evoframework.${name}/manifest.toml`));
      steward.site.write(`${name}/manifest.toml`, manifest);
      const { code, stderr } = await steward.site.cli("plugin", "lint", name);
      assert.equal(code, 1);
      assert.match(stderr, /manifest.toml:\d+: .*<compiled-in>/);
    }
  });
});
