// What a server says back may repeat how it was reached. These find the parts of an address or a
// command line that a `Redactor` must take out of it.

/** A flag, a variable or a parameter whose name says that its value is secret. */
const SECRET_NAME = /auth|key|token|secret|passw|pwd|cookie|credential/i;
/** A flag, a file or a package, which the reader of an error needs to see. */
const PUBLIC_ARGUMENT = /^(?:--?[a-z-]+$|\.{0,2}\/|~\/|@[\w-]+\/|[A-Z]:\\)|^[\w./-]+\.[a-z]{2,4}$/;

/** A URL's password, its query values, and the parts of its path that are no words. */
export function secretsInUrl(address: string | undefined): string[] {
  if (address === undefined || !URL.canParse(address)) return [];
  const { password, pathname, search, searchParams } = new URL(address);
  return [
    ...passwordForms(password),
    ...searchParams.values(),
    ...search.split("&").map((pair) => pair.slice(pair.indexOf("=") + 1)),
    ...pathname.split("/").filter((part) => part.length >= 16 && !/^[a-z_-]+$/.test(part)),
  ];
}

/** Every value among a command's arguments, for errors: nothing tells which of them is a key. */
export function argumentValues(args: readonly string[]): string[] {
  const values = args.map((arg) => arg.replace(/^[\w-]+(?:=(?=[^=])|: )/, ""));
  return [
    ...values.filter((value) => !PUBLIC_ARGUMENT.test(value)),
    ...values.flatMap(secretsInUrl),
    ...secretArguments(args),
  ];
}

/** The arguments that are marked as secret, for results, which may well name the other ones. */
export function secretArguments(args: readonly string[]): string[] {
  return args.flatMap((arg, index) => {
    const [, name = "", value = arg] = /^([\w-]+)(?:=(?=[^=])|: )(.*)/.exec(arg) ?? [];
    const flag = /^--?[\w-]+$/.exec(args[index - 1] ?? "")?.[0] ?? "";
    if (URL.canParse(value) && value.includes("@")) return passwordForms(new URL(value).password);
    return !arg.match(/^--[\w-]+$/) && SECRET_NAME.test(name || flag) ? [value] : [];
  });
}

/** As it stands in the URL, and decoded. */
function passwordForms(password: string): string[] {
  return [password, new URLSearchParams(`p=${password.replaceAll("+", "%2B")}`).get("p") ?? ""];
}
