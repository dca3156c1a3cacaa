"""`lpctorch analyze`, from a checkout."""

from lpctorch.cli import program

if __name__ == "__main__":
    program("analyze")
