import fs from "node:fs/promises";
import os from "node:os";
import path from "node:path";

const MIB = 1024 * 1024;

/** Readings are rounded coarsely: one that has not changed is not written to the disk again. */
const round = (value: number, decimals = 0): number => Number(value.toFixed(decimals));
const percent = (part: number, whole: number): number => (whole > 0 ? round((100 * part) / whole) : 0);
const readLine = async (file: string): Promise<string | undefined> =>
  (await fs.readFile(file, "utf8").catch(() => undefined))?.trim();

export function readLoad() {
  const [one = 0, five = 0, fifteen = 0] = os.loadavg().map((load) => round(load, 1));
  return { one, five, fifteen, cores: os.availableParallelism() };
}

export function readMemory() {
  const total = os.totalmem();
  return { total_mib: round(total / MIB), used_percent: percent(total - os.freemem(), total) };
}

/** By mount point. One that cannot be read is named in `problems`. */
export async function readDisks(mounts: string[], problems: string[]) {
  const disks = new Map<string, { total_mib: number; used_percent: number }>();
  for (const mount of mounts) {
    try {
      const { blocks, bfree, bavail, bsize } = await fs.statfs(mount);
      // As `df` counts: the blocks kept for root are neither used nor free.
      disks.set(mount, {
        total_mib: round((blocks * bsize) / MIB),
        used_percent: percent(blocks - bfree, blocks - bfree + bavail),
      });
    } catch (error) {
      problems.push(`${mount} cannot be read (${(error as NodeJS.ErrnoException).code})`);
    }
  }
  return Object.fromEntries(disks);
}

/** Degrees Celsius by thermal zone. Empty on a machine that has none. */
export async function readTemperatures(sysfs: string): Promise<Record<string, number>> {
  const folder = path.join(sysfs, "class/thermal");
  const zones = (await fs.readdir(folder).catch(() => [])).filter((name) => name.startsWith("thermal_zone")).sort();
  const degrees = new Map<string, number>();
  for (const zone of zones) {
    const [type, millidegrees] = await Promise.all(
      ["type", "temp"].map((name) => readLine(path.join(folder, zone, name))),
    );
    if (millidegrees && /^-?\d+$/.test(millidegrees))
      degrees.set(type && !degrees.has(type) ? type : zone, round(Number(millidegrees) / 1000));
  }
  return Object.fromEntries(degrees);
}
