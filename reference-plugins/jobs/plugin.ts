import { type Context, type Custody, type CustodyControls, definePlugin, StewardError } from "steward/sdk";
import { type Job, readJobs } from "./config.ts";
import { JobRun } from "./job-run.ts";

const SCHEME = "job";

let jobs = new Map<string, Job>();
/** By job, its latest run. */
const runs = new Map<string, JobRun>();

const addressingOf = (name: string) => ({ scheme: SCHEME, value: name });

function jobNamed(name: string | undefined): Job {
  const job = jobs.get(name ?? "");
  if (job) return job;
  throw new StewardError("not_found", `there is no such job; the jobs are: ${[...jobs.keys()].join(", ") || "none"}`, {
    subclass: "unknown_job",
  });
}

/** Brings the subjects in line with the configuration, and owns up to runs that a crash or power cut ended. */
async function load(context: Context): Promise<void> {
  jobs = readJobs(context);
  const { client } = context;
  for await (const { canonical_id, subject_type, addressings } of client.subjects()) {
    const name = addressings.find(({ scheme }) => scheme === SCHEME)?.value;
    if (name === undefined || subject_type !== "job") continue;
    const projection = await client.call("project_subject", { canonical_id });
    const run = "facets" in projection ? (projection.facets.run as { status: string } | undefined) : undefined;
    if (!jobs.has(name)) await context.retract(addressingOf(name), "no longer configured");
    else if (run?.status === "running") await context.patchFacet(addressingOf(name), "run", { status: "interrupted" });
  }
  for (const { name, description } of jobs.values())
    await context.announce({ type: "job", addressings: [addressingOf(name)], facets: { job: { name, description } } });
}

function run(payload: { job: string }, custody: Custody): CustodyControls {
  const job = jobNamed(payload.job);
  if (runs.get(job.name)?.running)
    throw new StewardError("transient", `${job.name} is running already`, { subclass: "job_running" });
  const started = new JobRun(job);
  runs.set(job.name, started);
  const tell = (state: object, healthy = true) =>
    Promise.all([
      custody.context.setFacet(addressingOf(job.name), "run", state),
      custody.report({ job: job.name, ...state }, healthy ? "healthy" : "unhealthy"),
    ]).catch(console.error);

  void tell({ status: "running", started_at_ms: started.startedAtMs });
  const told = started.finished.then(async (outcome) => {
    await tell(outcome, outcome.status === "succeeded");
    await custody.end().catch(console.error);
  });
  return {
    corrections: { extend: ({ secs }: { secs: number }) => started.extend(secs * 1000) },
    release() {
      started.stop("stopped");
      return told;
    },
  };
}

export default definePlugin({
  load,
  custodies: { run },
  verbs: ["extend"],
  requests: {
    list: () =>
      Array.from(jobs.values(), ({ name, description }) => ({
        name,
        description,
        running: runs.get(name)?.running ?? false,
      })),
    output: ({ job }: { job: string }) => ({ output: runs.get(jobNamed(job).name)?.output ?? "" }),
  },
});
