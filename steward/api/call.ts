import type { Automation } from "../automation/automation.ts";
import type { ClockJudge } from "../automation/clock-trust.ts";
import type { Settings } from "../config/settings.ts";
import type { Fabric } from "../fabric/fabric.ts";
import type { Grammar } from "../fabric/grammar.ts";
import type { Outlet } from "../fabric/outlet.ts";
import type { SubjectStreams } from "../fabric/subject-streams.ts";
import type { CatalogueKeeper } from "../plugins/catalogue-keeper.ts";
import type { Dispatcher } from "../plugins/dispatcher.ts";
import type { FastPath } from "../plugins/fast-path.ts";
import type { Host } from "../plugins/host.ts";
import type { Lifecycle } from "../plugins/lifecycle.ts";
import type { Roster } from "../plugins/roster.ts";
import type { Authorize } from "../plugins/routing.ts";
import type { Cancel, Clock } from "../protocol/clock.ts";
import { refusal } from "../protocol/errors.ts";
import type { Log } from "../protocol/log.ts";
import type { OpName, OpParams, OpResult } from "../protocol/schemas/ops.ts";
import type { Capability } from "../protocol/vocabulary.ts";
import type { Acl, Identity } from "./acl.ts";

/** All of the steward that ops use. */
export interface Services {
  settings: Settings;
  clock: Clock;
  log: Log;
  acl: Acl;
  fabric: Fabric;
  subjectStreams: SubjectStreams;
  roster: Roster;
  dispatcher: Dispatcher;
  catalogueKeeper: CatalogueKeeper;
  clockJudge: ClockJudge;
  host: Host;
  lifecycle: Lifecycle;
  fastPath: FastPath;
  grammar: Grammar;
  automation: Automation;
  /** The one connection that answers prompts, if it still holds that capability. */
  responder?: Session;
  /** What is wrong in the operator's files and did not stop the steward. */
  notices(): string[];
}

/** What lasts as long as a connection. */
export interface Session {
  identify(): Identity & { pid?: number };
  granted: Set<Capability>;
  subscriptions: Map<number, Cancel>;
}

/** `identify` is called only for a shelf that has a rule. */
export const authorizerFor =
  (acl: Acl, identify: () => Identity): Authorize =>
  (shelf) => {
    if (acl.mayDispatch(shelf, identify)) return;
    throw refusal("shelf_not_granted", `the ACL does not let this caller dispatch to ${shelf}`, { shelf });
  };

/** One op, as its handler sees it. */
export class Call {
  readonly services: Services;
  readonly session: Session;
  readonly dialect: "evo" | "rpc";
  principal: string | undefined;
  /** Set by a subscription. The dialect calls it once the result is on its way. */
  stream: ((outlet: Outlet) => Cancel) | undefined;

  constructor(services: Services, session: Session, dialect: "evo" | "rpc") {
    this.services = services;
    this.session = session;
    this.dialect = dialect;
  }

  get identity(): Identity {
    const { plugin, uid, gids } = this.session.identify();
    return { plugin, uid, gids, principal: this.principal };
  }

  /** The capability was negotiated, and the ACL grants it to this call. */
  holds(capability: Capability): boolean {
    return this.session.granted.has(capability) && this.services.acl.grants(this.identity, capability);
  }

  get authorize(): Authorize {
    return authorizerFor(this.services.acl, () => this.identity);
  }

  audit(op: string, details?: object): void {
    const { plugin, uid, pid } = this.session.identify();
    this.services.log.audit(
      { op, uid, pid, by_plugin: plugin, on_behalf_of: this.principal, ...details },
      "privileged call",
    );
  }
}

export type Handlers<Ops extends OpName = OpName> = {
  [Op in Ops]: (params: OpParams<Op>, call: Call) => OpResult<Op> | Promise<OpResult<Op>>;
};
