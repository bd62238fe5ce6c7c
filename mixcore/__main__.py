import sys

from mixcore.cli import main

sys.exit(main())
