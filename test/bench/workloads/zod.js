// The copy that dist/ imports. A bare "zod" would find the one installed for the peers.
export { z } from "../../../node_modules/zod/index.js";
