"""Regenerate the tables of docs/validation.md: `python -m tests.validation [GROUP ...]`."""

import re
import sys
from pathlib import Path

from tests.validation.references import QUICK, SLOW

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"

for group in QUICK + SLOW:
    if group.__name__ not in (sys.argv[1:] or [group.__name__]):
        continue
    lines = [f"### {group.__doc__}", "", "| | Reference | Ours |", "|---|---|---|"]
    for row in group():
        lines.append(
            f"| {row.label} | {row.reference} | {row.ours:.7g}{' **outside**' * (not row.agrees)} |"
        )
        print(lines[-1], flush=True)
    mark = f"<!-- {group.__name__} -->"
    table = "\n".join([mark, *lines, "", ""])
    PAGE.write_text(
        re.sub(f"{mark}.*?(?=<!--|\\Z)", table, PAGE.read_text("utf-8"), flags=re.S), "utf-8"
    )
