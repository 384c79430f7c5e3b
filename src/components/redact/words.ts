// A password such as "swordfish" has no digit or symbol to give it away. It is told from prose by
// not being one of the words that people use to talk about passwords.

const setOf = (words: string) => new Set(words.split(/\s+/));

const JOINING = setOf(`a about above after again against all also although am an and any anymore
  anything anywhere are as at away back be because been before being below between both but by can
  cannot could did do does down during each either else even ever every everything everywhere for
  from had has have he her here him his how however i if in inside instead into is it its just like
  may me might mine more most much must my neither never no none nor not nothing now of off on once
  one only or other our ours out outside over per please rather same she should since so some
  something somewhere such than thanks that the their theirs them then there these they this those
  though through to today tomorrow too under unless until up upon us very via was we were what
  whatever when where whether which while who why will with within without would yesterday yet you
  your yours`);

const DESCRIBING = setOf(`absent access account alphanumeric already alright always ambiguous
  anonymous auth automatic bad basic best better big blank bound box broken brought built case change
  check chosen clear close common complete complex confidential confirm constant continue correct
  critical current dead default different difficult done due easier easy effective eight email empty
  enough enter entry equal error essential exact expensive expiry extra fail failure fake false far
  fast field file fine five forbidden forgot forgotten form found four free fresh full given gone good
  got great half hard harder hash held help hidden hint history identical important inactive
  incomplete incorrect input insecure insufficient invalid issue kept key kind known large last later
  least left legit length less live lock login long longer lost low lowercase made manager mandatory
  match meant mismatch missing necessary new next nil nine normal null numeric obsolete often ok
  okay old open optional overwritten page paramount part permanent personal plain plaintext policy
  poor present pretty private problem proceed prompt public put quite random read ready real recovery
  reset reuse right rotation safe secret secure seen sent set seven short shorter shown similar simple
  six skip small sometimes soon stale still stolen string strength strong stronger stuck success
  sufficient taken temporary ten text three tied times todo true twelve twice two undefined unique unknown
  unsafe unset update uppercase used user username valid validation value verification vital warn way
  weak weaker well wise work works worse worth written wrong yes`);

/** Participles, adverbs and most adjectives, plurals that name a topic, and contractions. */
const DESCRIBING_FORM =
  /^(?:.{3,}(?:ed|ing|ly|[ai]ble|ive|less|ous|ful|ical|[st]ions?|ments?)|.*'(?:t|s|m|re|ve|ll|d))$/;

/** Whether a word joins or ends a phrase, as "and" and "for" do. */
export function isJoiningWord(word: string): boolean {
  return JOINING.has(word.toLowerCase());
}

/** Whether prose would use this word of a password, as in "the password is wrong" or "case-sensitive". */
export function isOrdinaryWord(word: string): boolean {
  const last = word.toLowerCase().split("-").at(-1) ?? "";
  const isListed = (each: string) => JOINING.has(each) || DESCRIBING.has(each);
  return (
    last.length < 3 ||
    isListed(last) ||
    isListed(last.replace(/s$/, "")) ||
    DESCRIBING_FORM.test(last)
  );
}

/** Whether a word mixes in digits or symbols, as no word of prose does. `name` is its label. */
export function looksSecret(word: string, name: string): boolean {
  if (word.length < 4 || /^\d{1,3}(?:-?[a-z]+|[-.]\d+)$|^\w+:\/\/|^[$<{[/]|[(=]/.test(word))
    return false;
  if (/^pass|^pw/i.test(name)) return /\d|[@#$%^&*!]./.test(word);
  return word.length >= 6 && /\d/.test(word) && /[a-z]/i.test(word);
}
