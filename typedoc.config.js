import { readFileSync } from "node:fs";
import { Converter } from "typedoc";

const { paths } = JSON.parse(readFileSync("tsconfig.json", "utf8")).compilerOptions;

/** TypeDoc names a module by its folder, such as `store/sqlite`. Readers know it by its import path. */
function nameModulesByImportPath(app) {
  app.converter.on(Converter.EVENT_RESOLVE_BEGIN, ({ project }) => {
    for (const module of project.children) {
      const file = module.name === "index" ? "./src/index.ts" : `./src/${module.name}/index.ts`;
      module.name = Object.keys(paths).find((name) => paths[name][0] === file);
    }
  });
}

export default {
  entryPoints: Object.values(paths).flat(),
  plugin: [nameModulesByImportPath],
  out: ".flock/api",
  readme: "none",
  disableSources: true,
  excludeExternals: true,
  excludeInternal: true,
  skipErrorChecking: true,
  validation: { notExported: false },
};
