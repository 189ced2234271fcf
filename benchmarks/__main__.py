"""Run all benchmarks, or those named, and print a Markdown table."""

import sys

from benchmarks.edited import edited
from benchmarks.files import reading
from benchmarks.links import unknown_links
from benchmarks.measure import EBA
from benchmarks.other_models import model_clearings, model_searches
from benchmarks.searches import buffers, past_insolvency, round_sets
from benchmarks.solvent import curves, resolves, sampling, scaling
from benchmarks.time_limits import time_limits

SOLVENT = sampling, curves, resolves, scaling, edited
HARD = past_insolvency, round_sets, buffers, time_limits, model_searches, model_clearings
ALL = {each.__name__: each for each in (*SOLVENT, *HARD, unknown_links, reading)}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(ALL):
        sys.exit(f"Choose from: {' '.join(ALL)}")
    if not EBA.is_dir():
        print("The EBA data is absent, so its rows are left out.\n")
    print("| work | result | target | |\n| --- | --- | --- | --- |")
    for name in sys.argv[1:] or ALL:
        ALL[name]()
