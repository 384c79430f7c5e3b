/** Any value in a script. `unknown` would swallow the function beside it in a union, and leave its parameters untyped. */
export type ScriptValue = object | string | number | bigint | boolean | null | undefined;
