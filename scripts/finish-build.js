// Adds to tsup's ES modules what browsers, CommonJS and older compilers need. It runs after tsup,
// whose declaration step empties dist of declarations when it starts.
import { copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, posix } from "node:path";
import { build } from "esbuild";

/** Dependencies without a CommonJS build, which therefore go into ours. */
const ESM_ONLY = ["cborg", "p-queue", "p-timeout"];

const { exports } = JSON.parse(readFileSync("package.json", "utf8"));
const built = readdirSync("dist", { recursive: true })
  .filter((file) => !file.startsWith("cjs"))
  .map((file) => join("dist", file));

/** The declarations name zod as the code does: see tsup.config.ts. */
function pointDeclarationsAtZod4() {
  for (const file of built.filter((each) => each.endsWith(".d.ts"))) {
    const text = readFileSync(file, "utf8");
    writeFileSync(file, text.replace(/(from |import |import\()(["'])zod\2/g, "$1$2zod/v4$2"));
  }
}

/** Built apart, so that it splits no further chunks off what Node loads. */
async function writeBrowserEntry() {
  await build({
    entryPoints: ["src/browser.ts"],
    outdir: "dist",
    bundle: true,
    format: "esm",
    target: "es2022",
    packages: "external",
    alias: { zod: "zod/v4" },
  });
}

/** File by file, so that the subpaths share their chunks as the ES modules do. */
async function writeCommonJs() {
  const keepImports = {
    name: "keep-imports",
    setup({ onResolve }) {
      onResolve({ filter: /./ }, ({ kind, path, importer }) => {
        const [owner] = path.split("/");
        const isInDependency = owner.startsWith(".") && !ours.has(importer);
        const isBundled = kind === "entry-point" || isInDependency || ESM_ONLY.includes(owner);
        return isBundled ? undefined : { path, external: true };
      });
    },
  };
  const entryPoints = built.filter((file) => file.endsWith(".js"));
  const ours = new Set(entryPoints.map((file) => join(process.cwd(), file)));
  await build({
    entryPoints,
    outdir: "dist/cjs",
    bundle: true,
    format: "cjs",
    platform: "node",
    target: "node20",
    // Jest refuses import() unless Node runs with a flag.
    supported: { "dynamic-import": false },
    // createRequire(), the one reader of import.meta.url, takes a path too.
    define: { "import.meta.url": "__filename" },
    plugins: [keepImports],
  });
  const manifest = { type: "commonjs", sideEffects: ["./tracing/register.js"] };
  writeFileSync("dist/cjs/package.json", JSON.stringify(manifest));
  for (const name of ESM_ONLY) {
    const folder = join("node_modules", name);
    const licence = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file));
    copyFileSync(join(folder, licence), `dist/cjs/LICENSE.${name}`);
  }
}

/** They pass on the ES declarations, since a second set would make `Flock` two incompatible types. */
function writeCommonJsDeclarations() {
  for (const { types, default: target } of Object.values(exports)) {
    if (!types) continue;
    const path = posix.relative(posix.dirname(types.require), target);
    mkdirSync(dirname(types.require), { recursive: true });
    writeFileSync(
      types.require,
      `// @ts-ignore These declarations describe both builds.\nexport * from "${path}";\n`,
    );
  }
}

pointDeclarationsAtZod4();
await writeBrowserEntry();
await writeCommonJs();
writeCommonJsDeclarations();
