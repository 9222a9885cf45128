// Sphinx's search ranks every attribute above the pages that explain it. Put the manual first.
var Scorer = {
  score: ([page, , , , score]) => (page.startsWith("reference/") ? score : score + 8),
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 0, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
