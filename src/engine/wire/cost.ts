/** How OpenRouter, and the gateways that follow it, put dollars into `usage`. */
export interface Cost {
  cost?: unknown;
  is_byok?: boolean;
  cost_details?: { upstream_inference_cost?: number | null };
}

export function dollarsOf({ cost, is_byok, cost_details }: Cost): number | undefined {
  if (typeof cost !== "number") return undefined;
  // With the customer's own key at the host, `cost` is only the gateway's fee.
  return cost + ((is_byok && cost_details?.upstream_inference_cost) || 0);
}
