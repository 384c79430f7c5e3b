import { Context } from "flock-agents";
import { expect, it } from "vitest";

const { redact } = Context.redacted();

// What stands between ⟦ and ⟧ must be replaced, and nothing else.
const SPELLINGS = {
  headers: [
    "Authorization: ApiKey ⟦hunter2⟧",
    "authorization: bearer ⟦hunter2⟧\r\nHost: a",
    "Proxy-Authorization: Negotiate ⟦YIIabc==⟧",
    "Authorization: ⟦Custom-Scheme hunter2⟧\nHost: a",
    "Authorization: ⟦hunter2⟧",
    'Authorization: Digest ⟦username="a", response="6629fae4"⟧\nHost: a',
    "Authorization: AWS4-HMAC-SHA256 ⟦Credential=a/b, SignedHeaders=host, Signature=fe5f⟧",
    'Authorization: Token ⟦token="hunter2"⟧',
    `curl -H "Authorization: ⟦Zoho hunter2⟧" localhost`,
    `curl -H 'Authorization: Bearer ⟦hunter2⟧' localhost`,
    '{"Authorization": "Bearer ⟦hunter2⟧", "a": 1}',
    '{"authorization":[⟦"Bearer hunter2"⟧]}',
    "Cookie: ⟦theme=dark; sid=hunter2⟧\nHost: a",
    "X-Api-Key: ⟦hunter2⟧",
    "X-Auth-Token: Bearer ⟦hunter2⟧",
    "Ocp-Apim-Subscription-Key: ⟦hunter2⟧",
  ],
  "configuration files": [
    "export DB_PASS=⟦swordfish⟧",
    "PGPASSWORD=⟦hunter2⟧ psql",
    "API_KEY_OPENAI=⟦hunter2⟧",
    "SECRET_KEY_BASE = '⟦hunter2⟧'",
    "STRIPE_KEY=⟦a1b2c3d4e5f6g7h8i9⟧",
    "ENV API_KEY ⟦swordfish⟧",
    "password                = ⟦hunter2⟧",
    "db:\n  password: ⟦correct horse battery⟧\n  user: a",
    "password: |\n  ⟦one\n  two⟧\nuser: a",
    "password: >-\n  ⟦hunter2⟧\nuser: a",
    "passwords:\n  ⟦- one\n  - two⟧\nuser: a",
    "password: !!str ⟦hunter2⟧",
    "password: '⟦it''s⟧'",
    "- name: DB_PASSWORD\n  value: ⟦hunter2⟧",
    'password = """⟦one\ntwo⟧"""',
    'api_keys = [⟦"one", "two"⟧]',
    "machine a login b password ⟦swordfish⟧",
    "//registry.example/:_authToken=⟦hunter2⟧",
  ],
  JSON: [
    '{"password_confirmation":"⟦hunter2⟧"}',
    '{"newPassword2" : "⟦a b⟧"}',
    '{"password":\n  "⟦hunter2⟧"}',
    '{"secret": {⟦"value": "a}b"⟧}, "a": 1}',
    '{"name":"password","value":"⟦hunter2⟧"}',
    String.raw`{\"password\":\"⟦a\\\"b⟧\",\"a\":1}`,
    String.raw`{\\\"password\\\":\\\"⟦a b⟧\\\"}`,
    String.raw`{"password":"⟦a\\⟧","a":1}`,
    "{&quot;password&quot;:&quot;⟦a b⟧&quot;}",
    "%7B%22password%22%3A%22⟦hunter2⟧%22%7D",
  ],
  markup: [
    "**Password:** ⟦hunter2⟧",
    "**Password**: `⟦hunter2⟧`",
    "- __API key:__ ⟦hunter2⟧",
    "`password`: ⟦hunter2⟧",
    "| Password | ⟦hunter2⟧ |",
    "Password:\n```⟦\nhunter2\n⟧```",
    "<password>⟦a b⟧</password>",
    '<wsse:Password Type="text">⟦hunter2⟧</wsse:Password>',
    "<secret><![CDATA[⟦a<b⟧]]></secret>",
    '<add key="ApiKey" value="⟦hunter2⟧"/>',
    '<input type="password" name="p" value="⟦hunter2⟧">',
    '<property name="password">⟦swordfish⟧</property>',
    "<key>Password</key>\n<string>⟦swordfish⟧</string>",
    "<b>Password:</b> ⟦hunter2⟧",
  ],
  "commands and URLs": [
    "login --password ⟦swordfish⟧ --user a",
    "login --api-key=⟦hunter2⟧ --user a",
    '["--token", "⟦swordfish⟧"]',
    "mysql -u root -p⟦hunter2⟧ shop",
    "sshpass -p '⟦a b⟧' ssh host",
    "redis-cli -h db -a ⟦hunter2⟧",
    "curl -u admin:⟦hunter2⟧ localhost",
    "/login?password=⟦hunter2⟧",
    "/maps?key=⟦a1b2c3d4e5f6g7h8i9⟧",
    "redis://:⟦hunter2⟧@db",
    "Server=db;Pwd=⟦hunter2;⟧",
    "⟦xapp-1-A0-hunter2hunter2hunter2⟧",
  ],
  code: [
    'password := "⟦hunter2⟧"',
    "config['password'] = '⟦hunter2⟧'",
    'const password: string = "⟦hunter2⟧";',
    'let token: &str = "⟦hunter2⟧";',
    'password: Optional[str] = "⟦hunter2⟧"',
    'var password string = "⟦hunter2⟧"',
    'char password[] = "⟦hunter2⟧";',
    'password = b"⟦a b⟧"',
    'password <- "⟦hunter2⟧"',
    "PASSWORD ?= ⟦hunter2⟧",
    ":password => '⟦hunter2⟧'",
    "const apiKey = `⟦a b⟧`",
    'password = new Secret(⟦"a b"⟧);',
    'user.setPassword("⟦swordfish⟧")',
    "define('DB_PASSWORD', '⟦swordfish⟧');",
    'headers.set("Authorization", "Basic ⟦dTpw⟧")',
    'if (password === "⟦swordfish⟧")',
    "CREATE USER a WITH PASSWORD '⟦swordfish⟧';",
    "CREATE USER a IDENTIFIED BY '⟦swordfish⟧';",
  ],
  prose: [
    "my password is: ⟦swordfish⟧",
    "The password for the staging server is ⟦hunter2⟧ now",
    "Password for admin: ⟦hunter2⟧",
    "Password (admin): ⟦swordfish⟧",
    "I changed my password to ⟦p@ssword⟧ today",
    "the password was “⟦open sesame⟧”",
    "my API key is ⟦abc123def⟧",
    "Password - ⟦hunter2⟧",
    "Password:\n⟦swordfish⟧\nThanks",
    "Password\u00a0:\u00a0⟦hunter2⟧",
    "password：⟦hunter2⟧",
    "user: a pass: ⟦hunter2⟧",
    "my PIN is ⟦4821⟧",
    "CVV ⟦123⟧",
    "PIN code: ⟦4821⟧",
    "Your verification code is ⟦482913⟧.",
    "contraseña: ⟦swordfish⟧",
    "密码：⟦swordfish⟧",
  ],
  "sentences whose secret is a plain word": [
    "my password is ⟦swordfish⟧",
    "Hi, my password is ⟦Swordfish⟧ but it does not work",
    "The wifi password was ⟦sunshine⟧.",
    "my password is ⟦correct horse battery staple⟧, thanks",
    "user a, password: ⟦correct horse battery staple⟧ for now",
    "the password is actually ⟦hunter2⟧",
    "my  password\nis ⟦hunter2⟧",
    "my password is... ⟦swordfish⟧",
    "my password (⟦hunter2⟧) does not work",
    "the client secret is ⟦swordfish⟧",
    "I changed my password from ⟦swordfish⟧ to ⟦dragon⟧ yesterday",
    "I set the password to ⟦swordfish⟧.",
    "username bob and password ⟦swordfish⟧",
    "log in with the password ⟦swordfish⟧",
    "⟦swordfish⟧ is my password",
    "You can use ⟦hunter2⟧ as your password.",
  ],
  tables: [
    "| Password | ⟦swordfish⟧ |",
    "| user | password |\n|---|---|\n| a | ⟦swordfish⟧ |\n| b | ⟦dragon⟧ |\n\nthe end",
    'name,api_key,city\n"a, b",⟦swordfish⟧,Oslo\nc,⟦dragon⟧,Rome',
  ],
  "logins and short names": [
    "user=bob pass=⟦swordfish⟧",
    "db_pass=⟦swordfish⟧",
    "OPENAI_KEY=⟦hunter2⟧",
    "requirepass ⟦swordfish⟧",
    "login: bob / ⟦hunter2⟧",
    "bob:⟦swordfish⟧@tcp(db:3306)/shop",
    'get(url, auth=("bob", "⟦swordfish⟧"))',
    "echo ⟦swordfish⟧ | docker login --password-stdin",
    "password = <<EOF\n⟦one\ntwo⟧\nEOF\nuser = a",
    "password = \\\n  ⟦swordfish⟧",
    "Password={⟦a b⟧};Server=db",
  ],
  "card numbers": [
    ...["\u00a0", "\u202f", "\u2009", "\u200b", "\t", "  ", " - ", "–", "."].map(
      (gap) => `pay ⟦${["4111", "1111", "1111", "1111"].join(gap)}⟧ now`,
    ),
    "⟦4111 1111\n1111 1111⟧",
    "⟦４１１１１１１１１１１１１１１１⟧",
    "card number: ⟦1234 5678 9012 3456⟧",
  ],
  "social security numbers": [
    "I am ⟦123-45-6789⟧.",
    "row 7 ⟦123‑45‑6789⟧",
    "⟦123 45 6789⟧",
    "SSN: ⟦123456789⟧",
    '{"ssn":⟦123456789⟧}',
    "my social security number is ⟦123.45.6789⟧",
  ],
};

it.each(Object.entries(SPELLINGS))("hides secrets in %s", (_, spellings) => {
  const texts = spellings.map((text) => text.replace(/[⟦⟧]/g, ""));
  const expected = spellings.map((text) => text.replace(/⟦.*?⟧/gs, "[REDACTED]"));
  expect(texts.map((text) => redact(text))).toEqual(expected);
});

it.each([
  "secret: password: hunter2",
  "token: password = hunter2",
  'password=a,token="b hunter2"',
  "credentials: user=a password=hunter2",
  "Authorization: Bearer Bearer hunter2",
  "Authorization: Bearer token: hunter2",
  "Authorization: API Key hunter2",
  "my password: is hunter2",
  "Password: **hunter2**",
  "Password: (new) hunter2",
  "| Password: | hunter2 |",
  "use password: the hunter2",
  "### Password\nhunter2",
  "Authorization: Bearer\thunter2",
  "Authorization: Bearer\r\n hunter2",
  "secret: { password: hunter2 }",
  'password = "" + "hunter2"',
  'user, password = "bob", "hunter2"',
  'password = process.env.PASSWORD || "hunter2"',
  'password = os.getenv("PASSWORD", "hunter2")',
])("does not stop short of the value in %s", (text) => {
  expect(redact(text)).not.toContain("hunter2");
});

it("leaves harmless text as it is", () => {
  const harmless = [
    "The password is case-sensitive, and the token is valid for 3600 seconds.",
    "Your password is 12 characters long. Reset your password to continue.",
    "The password for this account was changed on 2024-01-05.",
    "password_min_length: 8, token_type: bearer, tokenCount = 12, passwordless: yes",
    "password_reset_url: https://example.com/reset",
    "tokens: 1500, input_tokens=20, total tokens: 12",
    "interface Login { password: string; token: string }",
    '{"password": null, "secret": false}',
    'fields = ["password", "email"]',
    "| Password | Description |",
    "login --password <password> and go on",
    "login --password-stdin --user a",
    "Enter your password:\nThen press the button.",
    "pass: 12, fail: 0, bypass=1234, first_pass=done",
    "key: value, primary_key=id, monkey=a1b2c3d4e5f6g7h8i9",
    "Authorization is handled by OAuth2, with a cookie banner.",
    "token::Kind, tokenizer: gpt2, the secret to success",
    "if (password == other) return;",
    "mysql -P3306 -p shop",
    "call 415-555-0134 on 2024-01-15, order 123456789, part A-123-45-6789",
    "ISBN 978-3-16-148410-0, zip 94105-1234, at 192.168.100.200",
    "4111.1111 1111.1111",
    "DB_PASSWORD=\nDB_HOST=",
    "My password is wrong. The password is too short, and the password was reset.",
    "The password is hashed, the passphrase is optional, and the API key is no longer valid.",
    "Reset your password to regain access. Sign in with a password manager.",
    "What is my password? The problem is my password. Never use birthdays as your password.",
    "The secret is patience, and the next token is punctuation.",
    "| Password | Notes |\n|---|---|",
    "write to mailto:bob@example.com, pass: done, PRIMARY_KEY=id",
    "Cookies: we use them. The bearer responsibilities are listed.",
  ];
  expect(harmless.map((text) => redact(text))).toEqual(harmless);
});

it("hides social security numbers by the name of their field", () => {
  const names = ["ssn", "SSN", "customerSsn", "user_ssn", "ssnLast4", "socialSecurityNumber"];
  for (const name of names) expect(redact({ [name]: 6789 })).toEqual({ [name]: "[REDACTED]" });
  const kept = { className: "a", businessName: "b", ISSN: "c" };
  expect(redact(kept)).toEqual(kept);
});

it("hides text that the fields or items beside it call secret", () => {
  const hidden = "[REDACTED]";
  const secrets = (value) => [
    { user: "a", pass: value },
    { name: "DB_PASSWORD", value },
    { apiKeyProd: value },
    ["login", "--password", value],
    [["Authorization", value]],
  ];
  expect(redact(secrets("swordfish"))).toEqual(secrets(hidden));
  const kept = [{ pass: "second" }, { tokenValue: 12 }, ["password", "email"], ["--token", "--a"]];
  expect(redact(kept)).toEqual(kept);
});

// A scan that took quadratic time would need minutes for these.
it.each([
  "password=",
  "password=[ ",
  "password: a ",
  "password:\n ",
  'secret="""',
  "token=\\'",
  "<password>",
  "<secret><![CDATA[",
  "Cookie: a=b ",
  "Authorization: a ",
  "key=",
  "curl ",
  "ssn ",
  "password is a ",
  "password=<<A\n",
])("gets through 300 kB of %j", (unit) => {
  expect(redact(`start ${unit.repeat(300_000 / unit.length)}`)).toMatch(/^start /);
});
