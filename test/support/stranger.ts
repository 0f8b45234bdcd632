import { execFile } from "node:child_process";

/** Makes JSON-RPC calls as another user, through socat. Gives the replies in order, or null if it cannot connect. */
export function callAs({ uid, gid = uid, groups = [] }, socket, ...calls) {
  const ids = [`--reuid=${uid}`, `--regid=${gid}`, groups.length > 0 ? `--groups=${groups}` : "--clear-groups"];
  return new Promise((resolve, reject) => {
    const child = execFile("setpriv", [...ids, "socat", "-t", "60", "-", `UNIX-CONNECT:${socket}`], (error, out) => {
      if (error) return /Permission denied/.test(error.message) ? resolve(null) : reject(error);
      const replies = out.trim().split("\n").map(JSON.parse);
      resolve(replies.sort((a, b) => a.id - b.id).map(({ result, error }) => result ?? { error: error.data }));
    });
    child.stdin
      .on("error", () => {})
      .end(calls.map(([method, params], id) => JSON.stringify({ jsonrpc: "2.0", id, method, params })).join("\n"));
  });
}
