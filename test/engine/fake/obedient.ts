import { Ajv2020 } from "ajv/dist/2020.js";

const ajv = new Ajv2020({
  strict: false,
  validateFormats: false,
  meta: false,
  validateSchema: false,
  code: { optimize: false },
});

/**
 * A model that answers with the example in its input, in the form that the schema it was sent asks
 * for. It fails the request if that schema cannot hold the example.
 */
export function obedient(request) {
  const prompt = [request.conversation[0].content].flat().at(-1);
  const { example } = JSON.parse((prompt.text ?? prompt).split("\n")[1]);
  const schema =
    request.schema ?? request.tools.at(-1)?.schema ?? JSON.parse(request.system.split("\n").at(-1));
  const accepts = (node, value) => ajv.validate({ ...node, $defs: schema.$defs }, value);

  function conform(node, value) {
    if (node.$ref) return conform(schema.$defs[node.$ref.split("/").at(-1)], value);
    if (node.anyOf) {
      if (accepts(node, value)) return value;
      const forms = node.anyOf.map((option) => conform(option, value));
      return forms.find((form, index) => accepts(node.anyOf[index], form)) ?? value;
    }
    if (typeof value !== "object" || value === null) return value;
    if (node.type === "array") {
      if (!Array.isArray(value) && !node.items.properties?.key) return value;
      const items = Array.isArray(value)
        ? value
        : Object.entries(value).map(([key, value]) => ({
            key: node.items.properties.key.type === "number" ? Number(key) : key,
            value,
          }));
      return items.map((item, index) => conform(node.prefixItems?.[index] ?? node.items, item));
    }
    if (!node.properties) return value;
    const fields = { ...value };
    if (Array.isArray(value) && node.properties.rest) {
      const fixed = Object.keys(node.properties).length - 1;
      fields.rest = value.slice(fixed);
      for (let index = fixed; index < value.length; index++) delete fields[index];
    }
    const keys = new Set([...Object.keys(fields), ...node.required]);
    return Object.fromEntries(
      [...keys].map((key) => [key, conform(node.properties[key] ?? {}, fields[key] ?? null)]),
    );
  }

  const isWrapped = Object.keys(schema.properties).join() === "value";
  const answer = conform(schema, isWrapped ? { value: example } : example);
  if (accepts(schema, answer)) return { answer };
  return { status: 422, error: { message: `The example does not fit: ${ajv.errorsText()}` } };
}
