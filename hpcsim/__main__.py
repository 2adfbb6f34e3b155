"""`python -m hpcsim`."""

from hpcsim.cli import main

raise SystemExit(main())
