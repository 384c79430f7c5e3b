// For `node --import flock-agents/tracing/register app.js`. The environment configures it.
import { setupTracing } from "./setup.js";

setupTracing();
