"""Solves the two numbers of each household type in `paper`, and prints them beside those in use.

Usage: python fits/paper.py [APPLIANCES]
"""

import sys

from essm_bench.studies.reproduction.appliances import fit
from essm_env.scenarios import paper

if __name__ == "__main__":
    fitted = fit(int(sys.argv[1]) if len(sys.argv) > 1 else len(paper.HOURS))
    print("base load, kW:", fitted.base_load_kw.round(3), "in use:", paper.BASE_LOAD_KW)
    print("night share:  ", fitted.night_share.round(3), "in use:", paper.NIGHT_SHARE)
