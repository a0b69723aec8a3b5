"""The same as `essm train`. See `python train.py --help`."""

import sys

from essm_bench.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
