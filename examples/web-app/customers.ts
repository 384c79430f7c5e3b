/** A signed-in customer. */
export interface User {
  id: string;
}

declare module "flock-agents" {
  interface Locals {
    user: User;
  }
}

/** Stands in for the shop's database. */
const ORDERS = [
  { userId: "u1", item: "kettle", status: "charged twice" },
  { userId: "u2", item: "lamp", status: "held at customs" },
];

export function ordersOf(user: User): { item: string; status: string }[] {
  return ORDERS.filter(({ userId }) => userId === user.id).map(({ item, status }) => ({
    item,
    status,
  }));
}
