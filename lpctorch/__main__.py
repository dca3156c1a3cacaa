import sys

from lpctorch.cli import main

sys.exit(main())
