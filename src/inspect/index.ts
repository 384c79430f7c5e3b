export { toMermaid } from "./mermaid.js";
export { metricsText } from "./metrics/metrics-text.js";
export { type ProgressOptions, progress } from "./progress.js";
export { type HtmlReportOptions, htmlReport } from "./report/html-report.js";
