"""`lpctorch fit`, from a checkout. With no arguments it solves the paper's own problem."""

from lpctorch.cli import program

if __name__ == "__main__":
    program("fit")
