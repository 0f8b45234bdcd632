import { definePlugin } from "steward/sdk";

export default definePlugin({ requests: { echo: (_, { bytes }) => bytes } });
