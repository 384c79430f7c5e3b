// A chat page on the AI SDK's useChat. The package has no server: this is an application's own.
import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { serve } from "@hono/node-server";
import { build } from "esbuild";
import { aiSdkEngine } from "flock-agents/ai-sdk";
import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { deleteCookie, getSignedCookie, setSignedCookie } from "hono/cookie";
import { csrf } from "hono/csrf";
import { HTTPException } from "hono/http-exception";
import { ZodError } from "zod";
import { chooseModel } from "../model.js";
import { assistantFlock, type User } from "./assistant.js";
import { chatRoutes } from "./routes.js";
import { scriptedModel } from "./scripted-model.js";

const model = chooseModel();
const notice = model ? `Model: ${model}` : "No API key is set, so a scripted model answers.";
const flock = assistantFlock(model ? { model } : { engine: aiSdkEngine(scriptedModel) });

const pageFile = (name: string) => fileURLToPath(new URL(`page/${name}`, import.meta.url));
const html = await readFile(pageFile("index.html"), "utf8");
const css = await readFile(pageFile("style.css"), "utf8");
const { outputFiles } = await build({
  entryPoints: [pageFile("main.tsx")],
  bundle: true,
  minify: true,
  format: "esm",
  write: false,
});

const app = new Hono<{ Variables: { user: User } }>();
app.use(csrf(), bodyLimit({ maxSize: 64 * 1024 }));
app.get("/", (c) => c.html(html));
app.get("/style.css", (c) => c.body(css, 200, { "content-type": "text/css" }));
app.get("/main.js", (c) =>
  c.body(outputFiles[0]?.text ?? "", 200, { "content-type": "text/javascript" }),
);
app.get("/notice", (c) => c.text(notice));

// Anybody may be either customer here. A real application has its own sign-in.
const secret = randomBytes(32).toString("hex");
app.post("/sign-in/:id{[12]}", async (c) => {
  await setSignedCookie(c, "user", c.req.param("id"), secret, {
    httpOnly: true,
    sameSite: "Strict",
  });
  return c.redirect("/", 303);
});
app.post("/sign-out", (c) => {
  deleteCookie(c, "user");
  return c.redirect("/", 303);
});
app.use("/api/*", async (c, next) => {
  const id = await getSignedCookie(c, secret, "user");
  if (!id) return c.text("Please sign in.", 401);
  c.set("user", { id });
  await next();
});
app.route("/api", chatRoutes(flock));

app.onError((error, c) => {
  if (error instanceof HTTPException) return error.getResponse();
  if (error instanceof ZodError || error instanceof SyntaxError)
    return c.text("The request is not valid.", 400);
  console.error(error);
  return c.text("Something went wrong.", 500);
});

const server = serve(
  { fetch: app.fetch, hostname: "127.0.0.1", port: Number(process.env.PORT ?? 3000) },
  ({ address, port }) => console.log(`${notice}\nOpen http://${address}:${port}`),
);

for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, async () => {
    server.close();
    await flock.close();
  });
}
