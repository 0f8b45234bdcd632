// What the daemon works out at boot, worked out in the test's own process.
import assert from "node:assert/strict";
import { admitAtBoot } from "../../steward/catalogue/admit.ts";
import { loadSettings } from "../../steward/config/settings.ts";
import { reportOf, survey } from "../../steward/plugins/survey.ts";
import { Keyring } from "../../steward/trust/keyring.ts";

export const NOW = Date.parse("2030-06-01T00:00:00Z");

export const keyringOf = (device) => new Keyring(loadSettings({ root: device.root }).plugins);

export function bootCatalogue(device, revisionFloor = 0) {
  const settings = loadSettings({ root: device.root }).catalogue;
  return admitAtBoot({ settings, keyring: keyringOf(device), now: NOW, revisionFloor });
}

export async function findingsOf(device) {
  const settings = loadSettings({ root: device.root });
  const { allow_unsigned: allowUnsigned, degrade_trust: degradeTrust } = settings.plugins;
  const policy = { keyring: keyringOf(device), allowUnsigned, degradeTrust, now: NOW };
  return (await survey({ settings, catalogue: bootCatalogue(device).catalogue, policy })).findings;
}

export const reportsOf = async (device) => (await findingsOf(device)).map(reportOf);

export function assertRefusal(refusal, check, cause, remedy = /\w/) {
  assert.equal(refusal?.check, check, JSON.stringify(refusal));
  assert.match(refusal.cause, cause);
  assert.match(refusal.remedy, remedy);
}

export function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  assert.fail("nothing was thrown");
}
