from lpctorch.cli import program

program()
