/** Keeps npm off the network. */
export const OFFLINE = { ...process.env, npm_config_offline: "true", npm_config_update_notifier: "false" };
