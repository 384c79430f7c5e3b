// What the services are documented or reported to refuse in a strict schema, written apart from the compiler.

const FORMATS = "date-time time date duration email hostname ipv4 ipv6 uuid".split(" ");
const BASIC =
  "type properties required additionalProperties items anyOf enum const description $ref $defs format pattern minItems";
const BOUNDS = "minimum maximum exclusiveMinimum exclusiveMaximum multipleOf maxItems";

function* nodes(schema, depth = 0) {
  const level = depth + (schema.type === "object" || schema.type === "array" ? 1 : 0);
  yield { node: schema, level };
  for (const child of Object.values(schema.properties ?? {})) yield* nodes(child, level);
  for (const child of schema.anyOf ?? []) yield* nodes(child, level);
  for (const child of Object.values(schema.$defs ?? {})) yield* nodes(child, 0);
  if (schema.items) yield* nodes(schema.items, level);
}

function commonFault(schema, keywords, formats, badPattern) {
  if (schema.type !== "object" || schema.anyOf) return "the root must be an object";
  for (const { node } of nodes(schema)) {
    const unknown = Object.keys(node).find((key) => !keywords.split(" ").includes(key));
    if (unknown) return `'${unknown}' is not permitted`;
    if (!node.type && !node.anyOf && !node.$ref) return "a schema must have a 'type'";
    if (node.type === "object" && node.additionalProperties !== false)
      return "objects must be closed";
    if (node.type === "array" && !node.items) return "an array lacks 'items'";
    if (node.format && !formats.includes(node.format)) return `'${node.format}' is no valid format`;
    if (node.pattern && badPattern.test(node.pattern)) return "unsupported regular expression";
    if (node.$ref && !schema.$defs?.[node.$ref.split("/").at(-1)]) return "dangling reference";
  }
}

export function openaiFault(schema) {
  const fault = commonFault(schema, `${BASIC} ${BOUNDS}`, FORMATS, /\(\?<?[=!]/);
  if (fault) return fault;
  let properties = 0;
  let values = 0;
  for (const { node, level } of nodes(schema)) {
    const keys = Object.keys(node.properties ?? {});
    if (keys.some((key) => !node.required?.includes(key))) return "every key must be required";
    if (node.$ref && Object.keys(node).length > 1) return "$ref cannot have keywords";
    if (level > 10) return "more than 10 levels";
    properties += keys.length;
    values += node.enum?.length ?? 0;
  }
  if (properties > 5000 || values > 1000) return "too large";
}

/** The limits hold for the output schema and the strict tools together. */
export function anthropicFault(schemas, strictTools) {
  let optionals = 0;
  let unions = 0;
  for (const schema of schemas) {
    const fault = commonFault(
      schema,
      `${BASIC} allOf`,
      [...FORMATS, "uri"],
      /\(\?<?[=!]|\\[1-9bB]/,
    );
    if (fault) return fault;
    if (isRecursive(schema, schema.$defs, [])) return "recursion is not supported";
    for (const { node } of nodes(schema)) {
      if (node.minItems > 1) return "minItems must be 0 or 1";
      if (node.anyOf) unions++;
      optionals += Object.keys(node.properties ?? {}).length - (node.required?.length ?? 0);
    }
  }
  if (optionals > 24) return "too many optional parameters";
  if (unions > 16) return "too many parameters with union types";
  if (strictTools > 20) return "too many strict tools";
}

function isRecursive(schema, definitions, above) {
  return [...nodes({ ...schema, $defs: undefined })].some(({ node }) => {
    const name = node.$ref?.split("/").at(-1);
    return (
      name &&
      (above.includes(name) || isRecursive(definitions[name], definitions, [...above, name]))
    );
  });
}

/** What is refused in a tool's schema even when it is not strict. */
export function toolFault(schema) {
  if (schema.type !== "object" || schema.anyOf || schema.oneOf || schema.allOf) {
    return "the root must be a plain object";
  }
  if ([...nodes(schema)].some(({ node }) => node.type === "array" && !node.items)) {
    return "an array lacks 'items'";
  }
}
