"""Print the table of docs/codebooks.md: `method: optimized` beside the paper's method, designed with no cache."""

import time

from phasectl.codebook.design import design
from phasectl.codebook.settings import CodebookSettings
from phasectl.model.array import Array
from phasectl.model.patterns import coverage

CASES = [
    (12, 6, (8, 8), 4, 6, "rate"),
    (16, 8, (8, 4), 4, 6, "rate"),
    (16, 8, (8, 4), 4, 6, "worst"),
    (24, 12, (8, 4), 4, 6, "worst"),
    (16, 8, (8, 4), 1, 6, "rate"),
    (16, 8, (8, 4), 2, 2, "rate"),
]

print("| Array | Beams | Objective | `song`: mean, worst, rate | `optimized`: mean, worst, rate | Seconds |")
print("|---|---|---|---|---|---|")
for columns, rows, beams, chains, bits, objective in CASES:
    array = Array(columns=columns, rows=rows, rf_chains=chains, phase_bits=bits)
    cells = []
    for method in ("song", "optimized"):
        started_s = time.perf_counter()
        codebook = design(array, CodebookSettings(method=method, beams=beams, objective=objective), lambda _: None)
        elapsed_s = time.perf_counter() - started_s
        gain = coverage(codebook, in_psi=True)
        cells.append(f"{gain.mean:.3f}, {gain.worst:.3f}, {gain.rate:.2f}")
    print(f"| {array} | {len(codebook)} | {objective} | {' | '.join(cells)} | {elapsed_s:.0f} |", flush=True)
