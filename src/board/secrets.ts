/** How the keys of well-known services begin. It is the source of a regular expression. */
export const KEY_PREFIX = String.raw`(?:sk-|xai-|gsk_|pplx-|[sr]k_(?:live|test)_|whsec_|gh[pousr]_|github_pat_|glpat-|xox[a-z]-|xapp-|AIza|GOCSPX-|ya29\.|pypi-AgE|do[por]_v1_|shp(?:at|ss)_|dckr_pat_|hvs\.|SG\.[\w-]{22}\.)`;

const HOST = String.raw`(?:localhost|[\w-]{1,63}(?:\.[a-z\d]|:\d{2,5}\b|/))`;

// Each alternative matches the secret alone, and looks a bounded way around it.
const SECRET = new RegExp(
  [
    // The password of a URL, also after `path.join` has taken a slash. Messages use "password" as an example.
    String.raw`(?<=:)(?<=:/{1,2}[^\s:/]{0,128}:)(?!password@)[^\s/]{1,256}(?=@)`,
    // The same without a scheme: app:secret@db.example.com.
    String.raw`(?<=:)(?<=(?:^|[\s"'(])[a-z][\w.-]{1,63}:)(?!password@)[^\s/\\]{4,256}(?=@${HOST})`,
    String.raw`(?<==)(?<=(?:[Pp]assword|PASSWORD|[Pp]wd|[?&][\w-]{0,24}(?:[Kk]ey|[Tt]oken|[Ss]ecret|sig))=)[^\s&;"']+`,
    String.raw`(?<=Bearer )(?=[\w.~+/=-]{0,64}\d)[\w.~+/=-]{8,}`,
    // A name such as "sk-learn-bot" is too short, and too plain, for a key.
    String.raw`(?<![\w-])(?:${KEY_PREFIX}|hf_(?=[A-Za-z\d]{20}))(?=[\w-]{16}|[\w-]{0,15}[A-Z\d])[\w-]{8,}`,
    String.raw`(?<![\w-])(?:(?:AKIA|ASIA)[A-Z\d]{16}|eyJ[\w-]{8,512}\.[\w.-]+)`,
  ].join("|"),
  "g",
);

/** Whether a name, an id or a path holds what can only be a secret: a login or a well-known kind of key. */
export function holdsSecret(text: string): boolean {
  return text.search(SECRET) >= 0;
}

/** The text without what `holdsSecret` finds. */
export function hideSecrets(text: string): string {
  return text.replace(SECRET, "[redacted]");
}

/** Whether a name is one run of random letters and digits, as a key of no well-known kind is. */
export function looksGenerated(name: string): boolean {
  const run = /^(?:[a-z]{1,12}[-_]){0,2}([A-Za-z\d]{12,})$/.exec(name)?.[1];
  return run !== undefined && run.split(/\d+/).length > 3;
}
