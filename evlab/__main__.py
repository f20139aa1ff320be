"""`python -m evlab`, the same as the `evlab` command."""

from evlab.cli import main

raise SystemExit(main())
