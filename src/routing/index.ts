export { type Choice, type ChoiceType, choice } from "./choice.js";
export { type NearestOptions, nearest } from "./nearest.js";
export type { SimilarOptions } from "./similar.js";
export { type VoteOptions, vote } from "./vote.js";
