"""Writes docs/claims.md from the output of `bgbrian claims --json`, or of several such runs in a row.

The first seed gives the table, and the others show which verdicts depend on it.
"""

import json
import sys
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from bgbrian._experiment.claims import KINDS, UNKNOWN_CAUSE, Verdict, score

HEADING = """\
# Claims

A claim is one statement, with what a simulation must give to agree. Of the five papers' own: **{score}.**
{flips}

Three other kinds are listed and not counted: the claims that Meijer's synthetic train was fitted to, values
from the authors' archived files, and our own checks. `kind` in `bgbrian claims --json` is `paper`, `fitted`,
`archive` or `ours`.

One rule gives every tolerance:

| the paper gives | the result must be |
|---|---|
| A computed number, such as a period, a bifurcation or a limit | Within 1%, or half its last digit if more |
| A round number that it calls approximate, or a random network's mean | Within 10%, or half its last digit |
| A comparison | On the paper's side: by two standard errors over trials, and by a tenth for a "much" share |
| A level or range of its own, such as R > 0.9 | Within that |
| Words for all or none: faithful, closed, the same | Within a tenth of that. Silent means no spike |
| A burst, or tonic firing | At least two spikes |
| A rate, where Pirini's network has several rhythms | As above in each rhythm, for nine trials in ten |

Where another bound is needed, the claim gives the reason for it. The rule was fixed with most results already
known. A range in brackets is the spread over seeds, trains or conditions, and "30 Hz in 6" is the mean of the
six trials with one rhythm. A claim whose experiment cannot run, say for want of an extra, is skipped with the
reason. Meijer's results depend on the GPi train: `bgbrian claims meijer --gpi FILE` checks them with yours,
and then counts the fitted ones too. The networks are chaotic, so a verdict close to its bound can differ on
another machine.

This page is generated, and Dovzhenok's and Pyragas's claims draw no random numbers:

```sh
{{
  bgbrian claims --json
  for seed in {other_seeds}; do
    for paper in meijer rubin_terman pirini; do bgbrian claims $paper --json --seed $seed; done
  done
}} | python docs/claims_table.py
```
"""

# One claim's verdicts, at each seed that it was run with
Seeds = list[Verdict]


def read_verdicts(text: str) -> Iterator[Verdict]:
    while text := text.lstrip():
        entries, end = json.JSONDecoder().raw_decode(text)
        yield from (Verdict(**entry) for entry in entries)
        text = text[end:]


def flips(verdicts: Seeds) -> bool:
    return len({verdict.reproduced for verdict in verdicts if not verdict.skipped}) > 1


def verdict_in_words(verdicts: Seeds) -> str:
    first = verdicts[0]
    words = first.outcome if first.reproduced else f"**{first.outcome.capitalize()}.**"
    if flips(verdicts):
        holding = sum(verdict.reproduced for verdict in verdicts)
        others = "; ".join(verdict.measured_text.partition(" (")[0] for verdict in verdicts[1:])
        words += "." * first.reproduced
        words += f" **Flips:** it holds at {holding} of {len(verdicts)} seeds. The others give {others}."
    causes = [verdict.cause for verdict in verdicts[1:] if verdict.cause not in ("", UNKNOWN_CAUSE)]
    return f"{words} {first.skipped or first.cause or next(iter(causes), '')}".strip()


def table(claims: list[Seeds]) -> str:
    rows = [f"| claim | {claims[0][0].source} | measured | must be | verdict |", "|---|---|---|---|---|"]
    for verdicts in claims:
        first = verdicts[0]
        cells = [
            first.name,
            first.published_text,
            first.measured_text,
            first.criterion,
            verdict_in_words(verdicts),
        ]
        rows.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(rows)


def section(paper: str, claims: list[Seeds]) -> str:
    firsts = [verdicts[0] for verdicts in claims]
    notes = dict.fromkeys(note for verdict in firsts for note in verdict.notes.splitlines())
    blocks = [f"## [{paper}]({paper}.md)", " ".join([f"{score(firsts)}.", *notes])]
    for kind, heading in KINDS.items():
        if of_kind := [verdicts for verdicts in claims if verdicts[0].kind == kind]:
            blocks += [table(of_kind)] if kind == "paper" else [f"{heading}:", table(of_kind)]
    return "\n\n".join(blocks) + "\n"


def page(verdicts: list[Verdict]) -> str:
    by_claim: dict[tuple[str, str], Seeds] = {}
    for verdict in verdicts:
        by_claim.setdefault((verdict.paper, verdict.name), []).append(verdict)
    claims, seeds = list(by_claim.values()), list(dict.fromkeys(verdict.seed for verdict in verdicts))
    counted = [each for each in claims if each[0].kind == "paper"]
    always = sum(all(verdict.reproduced for verdict in each) for each in counted)
    heading = HEADING.format(
        score=score([each[0] for each in claims]),
        flips=f"That is with seed {seeds[0]}. Over {len(seeds)} seeds, {always} hold at every one, and "
        f"{sum(map(flips, counted))} are marked as flipping.",
        other_seeds=" ".join(map(str, seeds[1:])),
    )
    sections = [section(paper, list(group)) for paper, group in groupby(claims, lambda each: each[0].paper)]
    return "\n".join([heading, *sections])


if __name__ == "__main__":
    Path(__file__).with_name("claims.md").write_text(page(list(read_verdicts(sys.stdin.read()))), "utf-8")
