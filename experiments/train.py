"""`lpctorch fit`, from a checkout. With no arguments it solves the paper's own problem."""

import sys

from lpctorch.cli import main

if __name__ == "__main__":
    sys.exit(main(["fit", *sys.argv[1:]]))
